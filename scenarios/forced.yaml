# Only one node can run the database, and that node is full. The database gets there by force, once the task that
# makes way for it has a place elsewhere.
until: 10m

cluster:
  cells:
    - name: a
      nodes:
        - { cpu: 4, memory: 8Gi, labels: { disk: ssd } }
        - { count: 2, cpu: 4, memory: 8Gi }

steps:
  - { at: 0s, submit: { name: web, type: service, count: 3, duration: forever, resources: { cpu: 2 } } }
  - at: 1m
    submit: { name: db, type: service, duration: forever, resources: { cpu: 4 }, constraints: [disk = ssd] }

expect:
  - migrations.forced == 1
  - tasks.running == 4
  - jobs.web.starts == 3
