# Flex. A standing backlog of tasks that use 20-70% of what they ask for, give or take 25% in each control period.
# `packing.shortOfQuality` is the share of the time in which over 1% of the tasks went short. For the baselines, and
# for demand that is half as high again:
#
#   haggle sim scenarios/packing/flex.yaml --set policy.admission=request     # or oversubscribe
#   haggle sim scenarios/packing/flex.yaml --set 'workload.0.use.cpu={uniform: [30%, 105%]}'
until: 100m
warmUp: 1000s

cluster:
  cells: [{ name: a, nodes: [{ count: 50, cpu: 16 }] }]

policy: { placement: match, admission: flex, controlPeriod: 10s, order: fifo, rebalance: false }

workload:
  - format: generate
    every: { exponential: 250ms }
    duration: { exponential: 5m }
    resources: { cpu: { oneOf: [1, 2] } }
    use: { cpu: { uniform: [20%, 70%] } }
    noise: { by: 25%, every: 10s }

expect:
  - utilisation.cpu >= 67.5% # 1.5 times the 45% that requests allow.
  - packing.shortOfQuality <= 5%
