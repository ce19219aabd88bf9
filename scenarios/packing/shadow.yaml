# Shadow resources. The master of the regular queue sees the cell only once a second, so a core that a 4 s task frees
# stays idle for half a second on average. The other master hears of it at once, and fills it with 0.1 s opportunistic
# tasks, which are evicted when regular work arrives. For the baseline, in which 88.7% of the CPU is used:
#
#   haggle sim scenarios/packing/shadow.yaml --set workload.1.jobs=1 --set workload.1.count=1
until: 60s
warmUp: 10s

cluster:
  globalMasters: 2
  cells: [{ name: a, nodes: [{ count: 200, cpu: 1 }] }]

queues: [{ name: regular }, { name: filler }]

policy:
  sync: { refresh: full, every: 1s }

workload:
  - { format: generate, queues: regular, jobs: 1, every: 0, count: 4000, duration: { exponential: 4s } }
  - { format: generate, queues: filler, jobs: 1, every: 0, count: 50000, duration: 100ms, opportunistic: true }

expect:
  - utilisation.cpu >= 95.5%
  - nodeShare.overloaded == 0
