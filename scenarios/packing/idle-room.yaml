# ROSE. Every task asks for a core and uses 0.35 of it. The regular job alone holds the whole cluster for 300 s, and the
# opportunistic one runs in what that leaves idle. Without the option the two take 420 s:
#
#   haggle sim scenarios/packing/idle-room.yaml --set steps.1.submit.opportunistic=false
cluster:
  cells: [{ name: a, nodes: [{ count: 32, cpu: 10 }] }]

steps:
  - submit: { name: regular, count: 3200, duration: 30s, use: { cpu: 0.35 } }
  - { at: 1s, submit: { name: extra, count: 1280, duration: 30s, use: { cpu: 0.35 }, opportunistic: true } }

expect:
  - tasks.succeeded == 4480
  - simulatedSeconds <= 336 # A fifth under 420 s.
  - utilisation.cpu >= 43.75% # A quarter over 35%.
  - jobs.regular.starts == 3200
  - jobs.regular.completionSeconds < 301s
