# Ten global masters, each with a view of its own, race for the same 40 cores. A local master sends back each launch
# that no longer fits, with fresh figures, so no node takes on too much.
cluster:
  globalMasters: 10
  cells:
    - { name: cell, copies: 2, nodes: [{ count: 5, cpu: 4 }] }

timing: { heartbeat: 60s }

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
    jobs: 50
    every: 0s
    count: 8
    duration: { uniform: [5s, 20s] }
    queues: [q0, q1, q2, q3, q4, q5, q6, q7, q8, q9]

expect:
  - tasks.succeeded == 400
  - placement.staleRefusals > 0
  - placement.repartitions > 0
  - nodeShare.overloaded == 0
