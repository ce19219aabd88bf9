# Three nodes haggle over six tasks. Record what they say, and read it:
#
#   haggle sim scenarios/hello.yaml --trace hello.jsonl
#   haggle trace --file hello.jsonl
#
# The same file plays on a running cluster: haggle inject scenarios/hello.yaml --speed 10
cluster:
  cells:
    - name: a
      nodes: [{ count: 3, cpu: 2, memory: 4Gi }]

steps:
  # A job with a duration in place of a command only holds resources.
  - { at: 0s, submit: { name: render, count: 5, duration: 30s } }
  # A service is placed by negotiation: a broker proposes nodes, and they answer for themselves.
  - { at: 1s, submit: { name: web, type: service, duration: forever } }
  - { at: 40s, cancel: web }

expect:
  - jobs.render.succeeded == 5
  - jobs.web.cancelled == 1
  - messages.TaskMigrationAcceptanceResponse >= 1
