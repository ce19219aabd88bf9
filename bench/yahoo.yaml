# The set-up on which the Megha authors' simulator was timed.
cluster:
  globalMasters: 5
  cells: [{ name: cell, copies: 5, nodes: [{ count: 800, cpu: 1 }] }]
queues: [{ name: q1 }, { name: q2 }, { name: q3 }, { name: q4 }, { name: q5 }]
timing: { heartbeat: 5m }
policy: { placement: match, order: fifo, shortCutoff: 90.5811s }
workload:
  - { format: tr, file: YH1_sub.tr, queues: [q1, q2, q3, q4, q5] }
