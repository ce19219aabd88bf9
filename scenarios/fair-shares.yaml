# Four queues on three global masters, which never talk to each other. The first queue borrows the whole cluster while
# the others are idle, and is preempted down to its share when they come. queues.NAME.use counts from the warm-up.
until: 30m
warmUp: 5m

cluster:
  globalMasters: 3
  cells:
    - { name: cell, copies: 2, nodes: [{ count: 10, cpu: 5 }] }

timing: { heartbeat: 10s }

queues:
  - { name: web, share: 10% }
  - { name: lab, share: 25% }
  - { name: build, share: 15% }
  - { name: train, share: 50% }

steps:
  - { at: 0s, submit: { queue: web, count: 1000, duration: 10m } }
  - { at: 1m, submit: { queue: lab, count: 1000, duration: 7m } }
  - { at: 1m, submit: { queue: build, count: 1000, duration: 3m } }
  - { at: 1m, submit: { queue: train, count: 1000, duration: 11m } }

expect:
  - queues.web.use >= 7%
  - queues.lab.use >= 22%
  - queues.build.use >= 12%
  - queues.train.use >= 47%
  # The other queues' shares come to 90 cores.
  - placement.preemptions <= 95
