# 95% of the jobs are short, and the other 5% are 93% of the work. The load is 85%. To see what each placement costs them:
#   haggle compare scenarios/strategies/short-and-long.yaml --vary policy.placement=auto,hawk,eagle,pigeon
# Sparrow has no reserve: haggle sim scenarios/strategies/short-and-long.yaml --set policy.placement=sparrow --set policy.shortReserve=0%
cluster:
  cells: [{ name: cell, copies: 4, nodes: [{ count: 50 }] }]
policy: { placement: eagle, shortCutoff: 10s, shortReserve: 8% }

workload:
  - format: generate
    name: short
    jobs: 7600
    every: { exponential: 833ms }
    count: 10
    estimate: 1s
    duration: { uniform: [0.5s, 1.5s] }
  - format: generate
    name: long
    jobs: 400
    every: { exponential: 15824ms }
    count: 50
    estimate: 50s
    duration: { uniform: [25s, 75s] }

expect:
  - tasks.succeeded == tasks.submitted
