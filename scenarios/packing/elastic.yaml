# Memory elasticity. Of the node's 10 GB, 6 are taken, so tasks of 3 GB would run one after another, for 400 s. Three of
# them start at once with 0.3 GB instead, and take half as long again. With a slowdown of 5, waiting is quicker:
#
#   haggle sim scenarios/packing/elastic.yaml --set steps.1.submit.elastic.slowdown=5
cluster:
  cells: [{ name: a, nodes: [{ cpu: 16, memory: 10GB }] }]

steps:
  - submit: { name: other, duration: 1000s, resources: { memory: 6GB } }
  - at: 1s
    submit:
      name: sort
      count: 4
      duration: 100s
      estimate: 100s
      resources: { memory: 3GB }
      elastic: { memory: 300MB, slowdown: 1.5 }

expect:
  - jobs.sort.completionSeconds <= 200s
  - nodeShare.overloaded == 0
