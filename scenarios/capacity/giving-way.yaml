# BIG-C. A long task fills the node, and halfway through a short one needs half of it. With no delays the two would take
# 30 s and 930 s under kill, 30 s and 630 s under suspend, and 30 s and 615 s under shrink. To see the others:
#
#   haggle sim scenarios/capacity/giving-way.yaml --set steps.0.submit.preemption=shrink
cluster:
  cells: [{ name: a, nodes: [{ cpu: 8 }] }]

steps:
  - {
      at: 0s,
      submit: { name: long, priority: best-effort, preemption: suspend, resources: { cpu: 8 }, duration: 600s },
    }
  - { at: 300s, submit: { name: short, resources: { cpu: 4 }, duration: 30s } }

expect:
  - jobs.short.completionSeconds <= 40s
  - jobs.long.completionSeconds <= 650s
  - jobs.long.starts == 1
