# A generated cell like the one in Google's 2011 trace, as the MASB paper measured it: 10.6 running tasks a node,
# with 43.6% of the CPU and 62.1% of the memory in use. The load follows the number of nodes, so one flag resizes it:
#
#   haggle sim scenarios/google-cell.yaml --set cluster.cells.0.nodes.0.count=12500
#
# docs/design/research/published-workloads.md says where each figure comes from.
seed: 1
until: 1h
warmUp: 2m # The cell fills during rampUp, which is left out of the figures.

cluster:
  cells:
    - name: a
      brokers: 2
      nodes:
        - format: generate
          count: 1250
          # The trace's 12,477 machines, with the largest read as 8 cores and 16Gi.
          mix:
            - { weight: 6672, resources: { cpu: 4, memory: 8184Mi } }
            - { weight: 3835, resources: { cpu: 4, memory: 4085Mi } }
            - { weight: 992, resources: { cpu: 4, memory: 12272Mi } }
            - { weight: 788, resources: { cpu: 8, memory: 16Gi } }
            - { weight: 123, resources: { cpu: 2, memory: 4093Mi } }
            - { weight: 54, resources: { cpu: 4, memory: 2033Mi } }
            - { weight: 5, resources: { cpu: 4, memory: 505Mi } }
            - { weight: 4, resources: { cpu: 4, memory: 15856Mi } }
            - { weight: 3, resources: { cpu: 8, memory: 8Gi } }
            - { weight: 1, resources: { cpu: 4, memory: 1009Mi } }

timing: { heartbeat: 30s }
policy: { admission: usage, placement: negotiate }

workload:
  # Few jobs come and go here, but they hold most of the cell.
  - &production
    format: generate
    name: production
    priority: production
    tasksPerNode: 4.4
    rampUp: 2m
    count: { lognormal: 10, sigma: 1.2, max: 100 }
    duration: { lognormal: 11d, sigma: 1.5 }
    resources:
      cpu: { lognormal: 0.58, sigma: 0.8, max: 2 }
      memory: { lognormal: 930Mi, sigma: 0.85, max: 3Gi }
    use:
      cpu: { uniform: [10%, 69%] }
      memory: { uniform: [68%, 100%] }
    # About once an hour, some task of a node takes over a tenth more of it.
    spikes:
      every: 9h25m
      lasting: 5m
      cpu: { uniform: [0.45, 1] }
      memory: { exponential: 150Mi, max: 1Gi }

  - &batch
    <<: *production
    name: batch
    priority: batch
    tasksPerNode: 3
    duration: { lognormal: 7h20m, sigma: 2 }
    resources:
      cpu: { lognormal: 0.25, sigma: 0.8, max: 2 }
      memory: { lognormal: 390Mi, sigma: 1.1, max: 2560Mi }
    use:
      cpu: { uniform: [25%, 100%] }
      memory: { uniform: [57%, 100%] }

  - <<: *batch
    name: best-effort
    priority: best-effort
    tasksPerNode: 3.2
    duration: { lognormal: 5h30m, sigma: 2 }
    resources:
      cpu: { lognormal: 0.17, sigma: 0.7, max: 2 }
      memory: { lognormal: 250Mi, sigma: 0.85, max: 2560Mi }
