# A rolling upgrade. The job `fast` compares a label as a decimal number, which outdated agents would misread, so it
# waits until a node and its cell's master have both been upgraded. Meanwhile a third node's disk fills.
cluster:
  cells:
    - name: a
      nodes: [{ count: 3, cpu: 2, labels: { ghz: 2.5 } }]
  outdated: { agent: [a-master-1, a-node-1, a-node-2, a-node-3] }
steps:
  - { at: 0, submit: { name: web, type: service, duration: forever, count: 3, resources: { cpu: 0.5 } } }
  - { at: 1s, submit: { name: fast, duration: 10s, constraints: ["number(ghz) > 2.45"] } }
  - { at: 10s, degrade: { node: a-node-3, fullDisk: true }, for: 1m }
  - { at: 11s, submit: { name: sweep, count: 12, duration: 5s, onDisconnect: wait } }
  - { at: 20s, upgrade: a-node-1 }
  - { at: 40s, upgrade: a-master-1 }
  - { at: 60s, upgrade: a-node-2 }
  - { at: 80s, upgrade: a-node-3 }
expect:
  - jobs.web.starts == 3
  - jobs.sweep.succeeded == 12
  - jobs.fast.completionSeconds > 49
  - jobs.fast.succeeded == 1
