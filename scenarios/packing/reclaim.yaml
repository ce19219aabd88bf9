# Borg's reclamation. 600 production tasks ask for a core each and use about half of it. Once their reservations have
# settled at 0.6 cores, 400 batch tasks run in the rest. Later production uses all that it asked for, and only batch
# tasks make way. For the fewest nodes on which all this works, with and without reclamation:
#
#   haggle compact scenarios/packing/reclaim.yaml --vary policy.admission=request,reclaim
until: 48m
warmUp: 46m

cluster:
  cells: [{ name: a, nodes: [{ count: 70, cpu: 16 }] }]

policy: { admission: reclaim, placement: match }

steps:
  - submit: { name: production, priority: production, type: service, count: 600, duration: forever, use: { cpu: 0.52 } }
  - { at: 40m, submit: { name: batch, count: 400, duration: 1m } }
  - { at: 42m, submit: { name: later, count: 400, duration: 1h, migration: never } }
  - { at: 44m, use: { job: production, cpu: 1 } }

expect:
  - jobs.batch.completionSeconds < 70s # All at once.
  - jobs.production.running == 600
  - jobs.production.starts == 600
  - placement.throttlings == 0
  - nodeShare.overloaded == 0
