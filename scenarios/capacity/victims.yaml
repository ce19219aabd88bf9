# FitGpp. Short trial runs preempt long best-effort training jobs on a full GPU cluster, and no job is a victim twice.
#
# As it stands, arrivals are Poisson, and a victim stops at once and starts over, as synthetic tasks do.
# bench/experiments/victims.ts plays the same jobs as the paper does: arrivals hold demand at twice the capacity, and a
# victim spends its grace period saving its work. It compares that with FIFO and with random victims.
cluster:
  cells: [{ name: a, nodes: [{ count: 16, cpu: 32, gpu: 8 }] }]
policy: { order: fifo, packing: tight, maxPreemptions: 1, graceWeight: 4, rebalance: false }

workload:
  - format: generate
    name: trial
    priority: production
    migration: never
    jobs: 1200
    every: { exponential: 2m }
    duration: { normal: 5m, deviation: 2m, min: 10s }
    resources: { gpu: { oneOf: [1, 2, 4], weights: [2, 2, 1] } }
  - format: generate
    name: training
    priority: best-effort
    migration: never
    jobs: 2800
    every: { exponential: 51s }
    duration: { normal: 30m, deviation: 10m, min: 10s }
    grace: { normal: 3m, deviation: 2m }
    resources: { gpu: { oneOf: [1, 2, 4, 8] } }

expect:
  - tasks.succeeded == tasks.submitted
