# Emptying a node for maintenance. Each task's new place is reserved before it moves, and what cannot move is reported.
cluster:
  cells:
    - name: a
      nodes: [{ cpu: 4, memory: 8Gi }]

steps:
  - { at: 0s, submit: { name: live, duration: 5m, resources: { memory: 2Gi } } }
  - { at: 0s, submit: { name: checkpointed, duration: 5m, migration: checkpoint } }
  - { at: 0s, submit: { name: pinned, duration: 5m, migration: never } }
  - { at: 30s, addNode: { cpu: 4, memory: 8Gi } }
  - { at: 31s, drain: a-node-1 }
  - { at: 2m, undrain: a-node-1 }

expect:
  - tasks.succeeded == 3
  - jobs.live.moves >= 1
  - jobs.checkpointed.moves >= 1
  - jobs.pinned.moves == 0
