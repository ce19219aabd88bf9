# Short tasks fill eight nodes, and leave a long one behind on each. Under `packing: tight` those move together, so
# that most nodes are empty and could be switched off. Under `spread` they stay where they are.
until: 2h
warmUp: 90m

cluster:
  cells: [{ name: a, nodes: [{ count: 8, cpu: 8, memory: 16Gi }] }]

policy: { packing: tight }

steps:
  - submit: { name: short, count: 8, duration: 5m, resources: { cpu: 7, memory: 1Gi } }
  - { at: 10s, submit: { name: long, count: 8, duration: 3h, resources: { cpu: 1, memory: 1Gi } } }

expect:
  - nodeShare.idle >= 75%
  - jobs.long.running == 8
