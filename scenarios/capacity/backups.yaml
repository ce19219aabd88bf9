# Backup tasks. Twenty tasks share 26 one-core nodes: four racks of five, and six racks of one. For a risk under 0.1%
# all six spare nodes are held, so a queue of other work gets none. When a whole rack fails, every task has a place to
# restart. If racks are taken never to fail, only three are held, and tasks are left without a home:
#
#   haggle sim scenarios/capacity/backups.yaml --set policy.rackFailure=0
cluster:
  cells:
    - name: a
      nodes:
        - { count: 5, labels: { rack: r1 } }
        - { count: 5, labels: { rack: r2 } }
        - { count: 5, labels: { rack: r3 } }
        - { count: 5, labels: { rack: r4 } }
        - { labels: { rack: r5 } }
        - { labels: { rack: r6 } }
        - { labels: { rack: r7 } }
        - { labels: { rack: r8 } }
        - { labels: { rack: r9 } }
        - { labels: { rack: r10 } }
policy: { rackFailure: 0.2%, machineFailure: 1% }
until: 2m

steps:
  - { at: 1s, submit: { name: shop, type: service, duration: forever, count: 20, restartRisk: 0.1% } }
  - { at: 20s, submit: { name: others, count: 50, duration: 1h } }
  - { at: 1m, kill: [a-node-1, a-node-2, a-node-3, a-node-4, a-node-5] }

expect:
  - jobs.shop.running == 20
  - jobs.shop.starts > 20
