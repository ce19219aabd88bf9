# A service of four tasks, one on each node, is updated twice. The second version passes its health check, and takes
# over one task at a time. The third never passes, as a synthetic task with an exit code does not, and is undone.
cluster:
  cells: [{ name: a, nodes: [{ count: 4, cpu: 2 }] }]
until: 5m

steps:
  - at: 1s
    submit: { name: v1, type: service, duration: forever, count: 4, spread: node, health: {} }
  - at: 1m
    submit: { name: v2, type: service, duration: forever, count: 4, spread: node, health: {}, replaces: v1 }
  - at: 2m
    submit:
      { name: v3, type: service, duration: forever, count: 4, spread: node, health: {}, replaces: v2, exitCode: 1 }

expect:
  - jobs.v1.cancelled == 4
  - jobs.v2.running == 4
  - jobs.v2.starts == 5
  - jobs.v3.starts == 1
  - jobs.v3.cancelled == 4
