# What would a fifth fewer nodes do to waiting times? See "Wait to start" in:
#
#   haggle compare scenarios/what-if.yaml --vary cluster.cells.0.nodes.0.count=-20% --report what-if.html
#
# To ask it of your own Slurm log, replace the workload with { format: sacct, file: jobs.txt }.
cluster:
  cells:
    - name: a
      nodes: [{ count: 20, cpu: 8, memory: 32Gi }]

workload:
  - format: generate
    jobs: 150
    every: { exponential: 40s }
    count: { uniform: [1, 16] }
    duration: { lognormal: 10m, sigma: 1, max: 2h }

expect:
  - tasks.succeeded == tasks.submitted
