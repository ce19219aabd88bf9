# The GPU packing test of Weng et al. (USENIX ATC 2023), on Alibaba's cluster-trace-gpu-v2023, whose files you put
# beside this one. The pods are shuffled, and drawn again until they ask for 130% of the GPUs. They arrive 50 ms apart,
# and nothing leaves or moves. The figure is `packing.allocated.gpu`, once all have arrived.
until: 601s
warmUp: 600s

cluster:
  cells: [{ name: a, nodes: [{ format: openb, file: openb_node_list_gpu_node.csv }] }]

policy: { packing: tight, rebalance: false }

workload:
  - { format: openb, file: openb_pod_list_default.csv, fillEvery: 50ms, inflateTo: 130% }

expect:
  - packing.allocated.gpu >= 93.08% # Best fit, as published.
