# MASB's experiments on real use: 460 one-day series of jobs in Google's 2011 trace, from a folder `GCD_VMs` that you
# put beside this file (HiPro-IT/CPU-and-Memory-resource-usage-from-Google-Cluster-Data, days 1 to 3). The series are in
# percent. Their sizes are set so that, as in the paper, 43.6% of the CPU and 62.1% of the memory are in use.
#
#   haggle compare masb-google-use.yaml --vary policy.packing=spread,gain --vary policy.moveScore=absolute,gain
#   haggle compare masb-google-use.yaml --vary cluster.cells.0.nodes.0.count=43,42,41,40,33 --seeds 1
until: 1d
warmUp: 1h

cluster:
  cells: [{ name: a, nodes: [{ count: 43, cpu: 4, memory: 8Gi }] }]

timing: { heartbeat: 30s }
policy: { admission: usage, placement: negotiate, shedding: score, moveCost: linear }

workload:
  - { format: usage-series, file: GCD_VMs, resources: { cpu: 0.76, memory: 2500Mi } }

expect:
  - nodeShare.overloaded <= 0.5% # The paper's limit

compare:
  figures:
    - utilisation.cpu
    - utilisation.memory
    - tasks.pending
    - migrations.megabytesPerMinute
    - nodeShare.superTight
    - nodeShare.tight
    - nodeShare.proportional
    - nodeShare.disproportional
    - nodeShare.overloaded
