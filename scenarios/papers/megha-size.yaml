# The same 10,000 tasks on larger and larger clusters, with ten masters of each kind and with one.
#
#   haggle compare scenarios/papers/megha-size.yaml
#
# docs/design/research/core-experiments.md has the results beside the paper's.
warmUp: 20s # The nodes join.
cluster:
  globalMasters: 10
  cells: [{ name: cell, split: 10, nodes: [{ count: 1000 }] }] # A node runs one task at a time.
thinking: {}
timing: { heartbeat: 10s }
policy: { placement: match, order: fifo }
queues:
  [
    { name: q0 },
    { name: q1 },
    { name: q2 },
    { name: q3 },
    { name: q4 },
    { name: q5 },
    { name: q6 },
    { name: q7 },
    { name: q8 },
    { name: q9 },
  ]

# Tasks of half a second, 500 at a time, for about one heartbeat.
workload:
  - format: generate
    queues: [q0, q1, q2, q3, q4, q5, q6, q7, q8, q9]
    from: 20s
    jobs: 1000
    every: { exponential: 10ms }
    count: 10
    duration: { exponential: 500ms }

expect:
  - tasks.succeeded == tasks.submitted

compare:
  vary:
    - cluster.cells.0.nodes.0.count=1000,10000,50000
    - Megha: []
      central: [cluster.globalMasters=1, cluster.cells.0.split=1]
  figures: [allocationMs.p50, allocationMs.p99, busy.globalMaster.peak, busy.localMaster.peak]
