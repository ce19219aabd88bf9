# Tasks of twelve shapes, with no estimates, on nodes that are rich in memory or in CPU, at about 70% load.
#
#   haggle compare scenarios/packing/shapes.yaml --vary policy.placement=match,auto --vary policy.packing=spread,tight
until: 2h
warmUp: 30m
timing: { heartbeat: 20s }
policy: { rebalance: false }

cluster:
  cells:
    - name: a
      nodes:
        - { count: 12, cpu: 16, memory: 128Gi }
        - { count: 12, cpu: 32, memory: 64Gi }

workload:
  - format: generate
    every: { exponential: 7s }
    duration: { lognormal: 10m, sigma: 1, max: 1h }
    resources:
      cpu: { oneOf: [1, 4, 8, 14], weights: [3, 3, 2, 1] }
      memory: { oneOf: [4Gi, 16Gi, 48Gi], weights: [3, 2, 1] }
