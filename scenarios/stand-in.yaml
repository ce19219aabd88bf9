# Every master and broker dies, and nodes stand in for them. Then those nodes die in turn, and others follow.
# When the dedicated agents return they get their roles back. No task on a live node starts twice.
cluster:
  cells:
    - name: a
      nodes:
        - { count: 4, cpu: 4 }
        - { cpu: 4, labels: { keeps: db } }

policy: { standIn: true, placement: negotiate }

steps:
  # This one ends if its node goes 12 s without a master.
  - { at: 0s, submit: { name: db, type: service, duration: forever, onDisconnect: stop, constraints: keeps == db } }
  - { at: 20s, kill: [global-1, a-master-1, a-broker-1], for: 2m }
  - { at: 21s, submit: { name: first, count: 8, duration: 5s } }
  - { at: 50s, kill: a-node-1 }
  - { at: 51s, submit: { name: second, count: 8, duration: 5s } }
  - { at: 80s, kill: a-node-2 }
  - { at: 81s, submit: { name: third, count: 8, duration: 5s } }
  - { at: 130s, submit: { name: across, count: 8, duration: 30s } }

expect:
  - tasks.succeeded == 32
  - jobs.db.starts == 1
  - jobs.across.starts == 8
  - allocationMs.p99 < 10000
