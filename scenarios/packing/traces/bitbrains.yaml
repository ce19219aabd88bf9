# 500 VMs of the Bitbrains trace (GWA-T-12, "Rnd"), from a folder `bitbrains` that you put beside this file. They use a
# tenth of the CPU and a twentieth of the memory that they were given.
#
#   haggle sim bitbrains.yaml --set 'workload.0.autoSize={}'
#   haggle compact bitbrains.yaml --seeds 1 --set until=4h --vary policy.admission=request,oversubscribe,reclaim,flex,usage
until: 47h
warmUp: 2h

cluster:
  cells: [{ name: a, nodes: [{ count: 40, cpu: 64, memory: 768Gi }] }]

policy: { placement: match }

workload:
  - { format: bitbrains, file: bitbrains }

expect:
  - tasks.pending == 0
  - nodeShare.overloaded <= 1%
