# Fuxi's experiment B: every kind of agent crashes in turn, and then NATS is gone for two minutes.
# Tasks run on through all of it, and none starts twice.
cluster:
  globalMasters: 2
  cells:
    - name: a
      masters: 2
      brokers: 2
      nodes: [{ count: 5, cpu: 4 }]

steps:
  - { at: 0s, submit: { name: work, count: 200, duration: 25s } }
  - { at: 10s, crash: a-broker-1, for: 20s }
  # Whichever of each pair is active, one of these takes it down, and the other takes over.
  - { at: 20s, crash: a-master-1, for: 20s }
  - { at: 45s, crash: a-master-2, for: 20s }
  - { at: 70s, crash: global-1, for: 20s }
  - { at: 95s, crash: global-2, for: 20s }
  # Unlike kill, crash leaves a node's tasks running. The new agent adopts them.
  - { at: 125s, crash: a-node-2, for: 3s }
  - { at: 150s, outage: nats, for: 2m }

expect:
  - tasks.succeeded == 200
  - jobs.work.starts == 200
