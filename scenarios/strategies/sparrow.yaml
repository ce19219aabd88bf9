# Batch sampling: jobs of ten 100 ms tasks, on one-core nodes at 80% load. With no waiting at all the median job would
# take 270 ms. The model of this experiment has no network, so the delay here is next to none.
cluster:
  cells: [{ name: a, nodes: [{ count: 400 }] }]
network: { delay: 0.01ms }
policy: { placement: sparrow }

workload:
  - format: generate
    jobs: 12000
    every: { exponential: 3.125ms }
    count: 10
    duration: { exponential: 100ms }

expect:
  - tasks.succeeded == tasks.submitted
  - placement.commits == tasks.submitted
  # 0.8 of the 471 ms that it takes when each task goes to the shorter of two queues.
  - jobCompletionSeconds.short.p50 <= 377ms
