# Autopilot. For two weeks, 20 tasks use between 0.8 and 1 GiB in a daily swing, with 3% of noise. They start with a
# padded 2 GiB, which then follows their use. For the request left as it was written:
#
#   haggle sim scenarios/packing/auto-size.yaml --set workload.0.autoSize=
until: 14d
warmUp: 2d

cluster:
  cells: [{ name: a, nodes: [{ count: 3, cpu: 8, memory: 16Gi }] }]

workload:
  - format: generate
    jobs: 1
    every: 0
    count: 20
    duration: forever
    resources: { cpu: 1, memory: 2Gi }
    use: { cpu: 30%, memory: 45% }
    swing: { by: 11.1%, every: 1d }
    noise: { by: 3%, every: 5m }
    autoSize: {}

expect:
  - packing.slack.memory <= 31%
  - packing.overruns == 0
  - tasks.running == 20
