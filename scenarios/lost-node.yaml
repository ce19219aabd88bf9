# A machine dies. After seven silent heartbeats its tasks start again elsewhere, which costs them no retry.
# --attempts shows each stay of each task.
cluster:
  cells:
    - name: a
      nodes: [{ count: 3, cpu: 4 }]

steps:
  - { at: 0s, submit: { name: crunch, count: 6, duration: 1m } }
  - { at: 10s, kill: a-node-3, for: 40s }

expect:
  - tasks.succeeded == 6
  - jobs.crunch.starts > 6
