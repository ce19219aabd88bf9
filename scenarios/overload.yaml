# A task outgrows its request, and its node is overloaded. The node picks what is cheapest to move and finds it a
# place by itself, with no master involved. Compare: --set policy.rebalance=false --set expect=
until: 10m

cluster:
  cells:
    - name: a
      nodes: [{ cpu: 4, memory: 8Gi }]

policy: { admission: usage }

steps:
  - { at: 0s, submit: { name: api, type: service, count: 3, duration: forever, resources: { cpu: 1, memory: 1Gi } } }
  - { at: 1m, addNode: { cpu: 4, memory: 8Gi } }
  - { at: 1m, use: { job: api, task: 0, cpu: 2.5 } }

expect:
  - migrations.completed >= 1
  - nodeShare.overloaded < 10%
  # The moves are live, so nothing starts over.
  - jobs.api.starts == 3
