# Least attained service. Jobs of unknown and very different lengths keep eight nodes about 80% busy. A node takes more
# than it can run at once, and suspends the tasks that have run longest. bench/experiments/ compares this with nodes that
# run their tasks in order, and with nodes that suspend greedily.
#
# The paper's nodes have 64 GB, and a suspension there frees memory. Here a suspended task keeps its memory, so the
# nodes have twice as much. The bench measures both sizes.
cluster:
  cells: [{ name: a, nodes: [{ count: 8, cpu: 32, memory: 128G }] }]
policy: { placement: match, admission: timeshare, packing: similarity, order: fifo, timeSlice: 2m, rebalance: false }

workload:
  - format: generate
    jobs: 3000
    every: { exponential: 7s }
    # The means of log-normals whose logarithms have the means 5.3, 1.3 and 2.
    duration: { lognormal: 330s, sigma: 1, max: 2700s }
    resources:
      cpu: { lognormal: 4.69, sigma: 0.7, max: 16 }
      memory: { lognormal: 9.44G, sigma: 0.7, max: 32G }

expect:
  - tasks.succeeded == tasks.submitted
  - placement.commits == tasks.submitted
