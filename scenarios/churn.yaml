# Tasks of ten minutes on average come and go, and state no estimate. Some nodes are always far fuller than others, but
# not for long enough that a move would pay, so almost nothing moves.
until: 4h

cluster:
  cells: [{ name: a, nodes: [{ count: 20, cpu: 8 }] }]

workload:
  - format: generate
    every: { exponential: 15s }
    duration: { exponential: 10m }
    resources: { cpu: { oneOf: [1, 2, 4] } }
    for: 3h

expect:
  - tasks.succeeded >= 650
  - migrations.completed <= 6
