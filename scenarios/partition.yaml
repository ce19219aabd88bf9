# A node is cut off for a minute, with three tasks on it. Each job has said what should happen then.
cluster:
  cells:
    - name: a
      nodes: [{ cpu: 3 }]

steps:
  # Runs on, and is replaced too. The old copy is ended when its node is back.
  - { at: 0s, submit: { name: replace, duration: 2m, onDisconnect: replace } }
  # Its node stops it before the replacement starts, so two copies never run at once.
  - { at: 0s, submit: { name: stop, duration: 2m, onDisconnect: stop } }
  # Never replaced. The job waits for its node.
  - { at: 0s, submit: { name: wait, duration: 2m, onDisconnect: wait } }
  - { at: 10s, partition: [a-node-1] }
  - { at: 11s, addNode: { cpu: 3 } }
  - { at: 70s, heal: true }

expect:
  - tasks.succeeded == 3
  - jobs.replace.starts == 2
  - jobs.stop.starts == 2
  - jobs.wait.starts == 1
