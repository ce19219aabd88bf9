# A tenth of all messages are lost, and others come twice or late. Work takes longer to start, but all of it is done.
# "haggle trace --file" marks the lost messages of a recorded run with -x.
cluster:
  cells:
    - name: a
      nodes: [{ count: 4, cpu: 2 }]

network: { delay: 20ms, jitter: 10ms, loss: 10%, duplicate: 5%, reorder: 5% }

steps:
  - { at: 0s, submit: { name: work, count: 40, duration: 10s } }
  # For a while, one node hears everything but nothing that it says gets out.
  - { at: 20s, partition: { agents: [a-node-2], blocked: out }, for: 30s }
  # No time-out goes by the wall clock, so this changes nothing.
  - { at: 30s, clock: { agent: a-master-1, jump: -1h } }

expect:
  - tasks.succeeded == 40
