# Ten local and ten global masters, with a load that follows the number of nodes.
until: 2m
cluster:
  globalMasters: 10
  cells: [{ name: cell, copies: 10, nodes: [{ count: 100, cpu: 4 }] }]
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
timing: { heartbeat: 30s }
policy: { placement: match }
workload:
  - format: generate
    queues: [q0, q1, q2, q3, q4, q5, q6, q7, q8, q9]
    tasksPerNode: 2
    rampUp: 10s
    count: 10
    duration: { exponential: 1m }
