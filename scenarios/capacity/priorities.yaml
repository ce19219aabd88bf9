# Borg's bands. A full 8-core node runs best-effort, batch and production work. A 6-core production task could not fit
# even if all that may be preempted were, so it displaces nothing. A 4-core one takes best-effort and then batch.
cluster:
  cells: [{ name: a, nodes: [{ cpu: 8 }] }]
until: 3m

steps:
  - { at: 0s, submit: { name: idle-time, priority: best-effort, resources: { cpu: 2 }, duration: 1h } }
  - { at: 0s, submit: { name: reports, priority: batch, resources: { cpu: 3 }, duration: 1h } }
  - { at: 0s, submit: { name: shop, priority: production, resources: { cpu: 3 }, duration: 1h } }
  - { at: 10s, submit: { name: too-large, priority: production, resources: { cpu: 6 }, duration: 1h } }
  - { at: 50s, cancel: too-large }
  - { at: 1m, submit: { name: search, priority: production, resources: { cpu: 4 }, duration: 1h } }

expect:
  - jobs.too-large.starts == 0
  - jobs.search.running == 1
  - jobs.idle-time.pending == 1
  - jobs.reports.pending == 1
  - jobs.shop.starts == 1
  - placement.preemptions == 2
