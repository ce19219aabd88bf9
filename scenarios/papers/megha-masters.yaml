# Megha with more and fewer masters, under the largest load of megha-designs.yaml.
#
#   haggle compare scenarios/papers/megha-masters.yaml
#
# docs/design/research/core-experiments.md has the results beside the paper's.
warmUp: 2s # The nodes join.
cluster:
  globalMasters: 10
  cells: [{ name: cell, split: 10, nodes: [{ count: 10000 }] }] # A node runs one task at a time.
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
    for: 1s
    every: { exponential: 0.625ms }
    count: 10
    duration: { exponential: 500ms }

expect:
  - tasks.succeeded == tasks.submitted

compare:
  vary:
    - cluster.cells.0.split=1,2,10 # Each cell has one local master.
    - cluster.globalMasters=1,2,10
  figures: [allocationMs.p50, allocationMs.p99, busy.globalMaster.peak, busy.localMaster.peak]
