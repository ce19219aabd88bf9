# Ten global masters place single tasks on 2,000 cores at 90% load, from views that are refreshed twice a second.
# Each refreshes a different tenth at a time, and looks there first, so they seldom race for a node. For the contrast:
#   haggle sim scenarios/strategies/parsync.yaml --set policy.sync.refresh=full --set expect=
warmUp: 15s

cluster:
  globalMasters: 10
  cells: [{ name: a, nodes: [{ count: 2000 }] }]
policy:
  sync: { refresh: partitioned, every: 500ms, prefer: latency }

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

workload:
  - format: generate
    for: 60s
    every: { exponential: 2.778ms }
    duration: { uniform: [2.5s, 7.5s] }
    queues: [q0, q1, q2, q3, q4, q5, q6, q7, q8, q9]

expect:
  - tasks.succeeded == tasks.submitted
  - placement.staleRefusals < 500
