# Services that burst now and then, packed by their use. Overloaded nodes move what pays best, to the nodes that are
# least likely to be overloaded by it. Compare:
#
#   haggle compare bursts.yaml --vary policy.shedding=payoff,score
#   haggle compare bursts.yaml --vary policy.rebalance=true,false
until: 3h
warmUp: 30m

cluster:
  cells: [{ name: a, nodes: [{ count: 8, cpu: 4, memory: 16Gi }] }]

policy: { admission: usage }

workload:
  - format: generate
    name: steady
    jobs: 50
    every: 1s
    duration: forever
    resources: { cpu: 1, memory: 512Mi }
    use: { cpu: 30% }
  - format: generate
    name: bursty
    jobs: 40
    every: 1s
    duration: forever
    resources: { cpu: 1, memory: 512Mi }
    use: { cpu: 10% }
    spikes: { every: 10m, lasting: 3m, cpu: 0.7 }

expect:
  - tasks.running == 90
  - overload.avoidable < 1.5%
