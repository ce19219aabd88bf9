# Small tasks keep the cluster full, so a whole node is never free by chance. Once the large task has waited too long,
# a node's room is held for it.
until: 30m

cluster:
  cells:
    - name: a
      nodes: [{ count: 3, cpu: 4 }]

workload:
  - { format: generate, every: 2s, duration: { uniform: [20s, 40s] } }

steps:
  - { at: 2m, submit: { name: large, duration: 2m, estimate: 2m, resources: { cpu: 4 } } }

expect:
  - jobs.large.succeeded == 1
