# Tarcil. 20,000 tasks come one at a time to an idle cell, in which a larger node scores higher. With this quality the
# broker scores 8 nodes for each, so at most 0.8 ** 8 = 16.8% miss the 200 largest. The column `node` shows it:
#   haggle sim scenarios/strategies/tarcil.yaml --attempts tarcil.csv
cluster:
  cells:
    - name: a
      nodes:
        - { count: 200, cpu: 2 }
        - { count: 200, cpu: 4 }
        - { count: 200, cpu: 6 }
        - { count: 200, cpu: 8 }
        - { count: 200, cpu: 10 }

workload:
  - format: generate
    from: 1s
    jobs: 20000
    every: 10ms
    duration: 1ms
    quality: { rank: 80%, missProbability: 16.8% }

expect:
  - tasks.succeeded == tasks.submitted
  - messages.GetCandidateNodesRequest == tasks.submitted
