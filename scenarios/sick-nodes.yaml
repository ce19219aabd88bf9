# Fuxi's experiment A: of 300 nodes, 2 are down, 2 fail every launch and 11 run 20 times slower. Failing nodes are
# barred and stragglers get a second copy, so the job takes little longer than the 20 minutes of a healthy cluster.
#
# With plain retries:  --set policy.barFailingNodes=false --set workload.0.copyStragglersAfter= --set expect=
# With no faults:      --set steps=
cluster:
  cells:
    - name: a
      nodes: [{ count: 300, cpu: 1 }]

timing: { heartbeat: 30s }

workload:
  - format: generate
    jobs: 1
    every: 0s
    count: 6000
    duration: { uniform: [50s, 70s] }
    retries: 100
    copyStragglersAfter: 90s

steps:
  - { at: 0s, kill: [a-node-10, a-node-20] }
  - { at: 0s, degrade: { node: [a-node-30, a-node-40], failLaunches: true } }
  - at: 0s
    degrade:
      slowdown: 20
      node:
        [
          a-node-51,
          a-node-52,
          a-node-53,
          a-node-54,
          a-node-55,
          a-node-56,
          a-node-57,
          a-node-58,
          a-node-59,
          a-node-60,
          a-node-61,
        ]

expect:
  - tasks.succeeded == 6000
  - simulatedSeconds <= 25m
