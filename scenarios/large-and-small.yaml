# Jobs that need a whole node, among small tasks of 3 and of 30 minutes, at 80% load. Matching spreads the small tasks
# over every node, so the large jobs wait. Negotiation gathers them, the long ones with each other. See "Wait to start" in:
#
#   haggle compare scenarios/large-and-small.yaml --vary policy.placement=match,auto
until: 2h
warmUp: 20m
timing: { heartbeat: 20s }
policy: { rebalance: false }

cluster:
  cells: [{ name: a, nodes: [{ count: 16, cpu: 8, memory: 32Gi }] }]

workload:
  - format: generate
    name: brief
    every: { exponential: 12s }
    duration: { uniform: [2m, 4m] }
    estimate: 3m
    resources: { cpu: { oneOf: [1, 2] }, memory: 2Gi }

  - format: generate
    name: long
    every: { exponential: 1m }
    duration: { uniform: [25m, 35m] }
    estimate: 30m
    resources: { cpu: { oneOf: [1, 2] }, memory: 4Gi }

  - format: generate
    name: large
    every: { exponential: 1m }
    duration: { uniform: [3m, 5m] }
    estimate: 4m
    resources: { cpu: 8, memory: 16Gi }

expect:
  - allocationMs.mean <= 20000 # Matching gives about 80,000.
