# Harvest VMs. Each node flips between 8 and 2 cores: half of them every 10 minutes, and half every 10 hours. A task of
# 4 cores cannot move, so a shrink throws its work away. After a day of watching, the master steers such tasks to the
# nodes that have been still for longest. For the baseline:
#
#   haggle sim scenarios/capacity/harvest.yaml --set policy.preferStableNodes=false
cluster:
  cells: [{ name: a, nodes: [{ count: 32, cpu: 8 }] }]

workload:
  - format: generate
    from: 1d
    jobs: 100
    every: { exponential: 60m }
    count: 8
    duration: { uniform: [1m, 60m] }
    estimate: 30m
    resources: { cpu: 4 }
    migration: never

steps:
  - fluctuate:
      node:
        [
          a-node-1,
          a-node-2,
          a-node-3,
          a-node-4,
          a-node-5,
          a-node-6,
          a-node-7,
          a-node-8,
          a-node-9,
          a-node-10,
          a-node-11,
          a-node-12,
          a-node-13,
          a-node-14,
          a-node-15,
          a-node-16,
        ]
      cpu: [8, 2]
      every: { exponential: 10m }
      for: 6d
  - fluctuate:
      node:
        [
          a-node-17,
          a-node-18,
          a-node-19,
          a-node-20,
          a-node-21,
          a-node-22,
          a-node-23,
          a-node-24,
          a-node-25,
          a-node-26,
          a-node-27,
          a-node-28,
          a-node-29,
          a-node-30,
          a-node-31,
          a-node-32,
        ]
      cpu: [8, 2]
      every: { exponential: 600m }
      for: 6d

expect:
  - tasks.succeeded == tasks.submitted
