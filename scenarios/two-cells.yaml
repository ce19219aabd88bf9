# A minute to watch on the dashboard: services are placed by negotiation, batch work fills both cells, and two running
# tasks move. It names no node, so it plays on any cluster.
cluster:
  globalMasters: 2
  cells:
    - { name: a, masters: 2, brokers: 2, nodes: [{ count: 3, cpu: 1, memory: 1Gi }] }
    - { name: b, masters: 2, brokers: 2, nodes: [{ count: 3, cpu: 1, memory: 1Gi }] }

steps:
  - at: 0s
    submit: { name: web, type: service, count: 4, duration: forever, resources: { cpu: 0.25, memory: 64Mi } }
  - { at: 3s, submit: { name: render, count: 40, duration: 10s, resources: { cpu: 0.25, memory: 64Mi } } }
  - { at: 8s, submit: { name: index, count: 4, duration: 15s, resources: { cpu: 0.5, memory: 512Mi } } }
  - { at: 45s, migrate: { job: web, task: 0 } }
  - { at: 50s, migrate: { job: web, task: 1 } }
  - { at: 60s, cancel: web }

expect:
  - jobs.render.succeeded == 40
  - jobs.index.succeeded == 4
  - jobs.web.cancelled == 4
