# Megha beside one central master and beside Sparrow, as the cluster and its load grow together.
#
#   haggle compare scenarios/papers/megha-designs.yaml
#
# docs/design/research/core-experiments.md has the results beside the paper's.
warmUp: 2s # The nodes join.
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

# Tasks of half a second, at a rate that would keep 80% of the nodes busy.
workload:
  - format: generate
    queues: [q0, q1, q2, q3, q4, q5, q6, q7, q8, q9]
    from: 2s
    for: 2s
    every: { exponential: 6.25ms }
    count: 10
    duration: { exponential: 500ms }

expect:
  - tasks.succeeded == tasks.submitted

compare:
  vary:
    - 1,000 nodes: []
      3,000 nodes: [cluster.cells.0.nodes.0.count=3000, workload.0.every.exponential=2.083ms]
      10,000 nodes: [cluster.cells.0.nodes.0.count=10000, workload.0.every.exponential=0.625ms]
    - Megha: []
      central: [cluster.globalMasters=1, cluster.cells.0.split=1]
      Sparrow: [policy.placement=sparrow]
  figures: [allocationMs.p50, allocationMs.p99, busy.globalMaster.peak, busy.localMaster.peak]
