# Ursa. 40 tasks each compute for 4 s and then transfer for 4 s, five times over, on one core and one network slot. Held
# whole, the core would be busy half the time, for 1,600 s. Held by phase, one task computes while another transfers.
# For the baseline, each task keeps the network slot from start to end:
#
#   haggle sim scenarios/packing/phases.yaml --set steps.0.submit.resources.network=1 --set expect=
cluster:
  cells: [{ name: a, nodes: [{ cpu: 1, memory: 64Gi, resources: { network: 1 } }] }]

steps:
  - submit:
      name: queries
      count: 40
      resources: { memory: 1Gi }
      phases:
        - &compute { resource: cpu, duration: 4s }
        - &transfer { resource: network, duration: 4s }
        - *compute
        - *transfer
        - *compute
        - *transfer
        - *compute
        - *transfer
        - *compute
        - *transfer

expect:
  - jobs.queries.completionSeconds <= 960s
  - utilisation.cpu >= 90%
  - nodeShare.overloaded == 0
