# MASB's experiments, on a generated cell with the averages that its paper gives for Google's 2011 trace: 10.6 tasks a
# node, 43.6% of the CPU and 62.1% of the memory in use, and 85% and 70% of them promised to production tasks.
#
#   haggle compare scenarios/papers/masb.yaml --vary policy.packing=spread,gain --vary policy.moveScore=absolute,gain
#   haggle compare scenarios/papers/masb.yaml --vary 'workload.*.tasksPerNode=+0%,+2%,+4%,+6%,+15%'
#
# The first is its Table 6, and the second its Table 4. docs/design/research/core-experiments.md has the results.
until: 70m
warmUp: 10m # The cell fills.

cluster:
  cells:
    - name: a
      brokers: 2
      nodes:
        - format: generate
          count: 250
          # The trace's commonest machines, with the largest read as 8 cores and 16Gi.
          mix:
            - { weight: 6672, resources: { cpu: 4, memory: 8184Mi } }
            - { weight: 3835, resources: { cpu: 4, memory: 4085Mi } }
            - { weight: 992, resources: { cpu: 4, memory: 12272Mi } }
            - { weight: 788, resources: { cpu: 8, memory: 16Gi } }
            - { weight: 123, resources: { cpu: 2, memory: 4093Mi } }
            - { weight: 54, resources: { cpu: 4, memory: 2033Mi } }

timing: { heartbeat: 30s }
policy: { admission: usage, placement: negotiate, shedding: score, moveCost: linear }

# As in ../google-cell.yaml, but with more production tasks. Each job is one task, or a few large jobs would decide the
# load of so small a cell.
workload:
  - &production
    format: generate
    name: production
    priority: production
    tasksPerNode: 6.5
    rampUp: 5m
    duration: { lognormal: 11d, sigma: 1.5 }
    resources:
      cpu: { lognormal: 0.58, sigma: 0.8, max: 2 }
      memory: { lognormal: 890Mi, sigma: 0.85, max: 3Gi }
    use:
      cpu: { uniform: [10%, 58%] }
      memory: { uniform: [38%, 100%] }
    spikes:
      every: 9h25m
      lasting: 5m
      cpu: { uniform: [0.45, 1] }
      memory: { exponential: 150Mi, max: 1Gi }

  - &batch
    <<: *production
    name: batch
    priority: batch
    tasksPerNode: 2
    duration: { lognormal: 5h10m, sigma: 2 }
    resources:
      cpu: { lognormal: 0.25, sigma: 0.8, max: 2 }
      memory: { lognormal: 390Mi, sigma: 1.1, max: 2560Mi }
    use:
      cpu: { uniform: [25%, 100%] }
      memory: { uniform: [57%, 100%] }

  - <<: *batch
    name: best-effort
    priority: best-effort
    tasksPerNode: 2.1
    duration: { lognormal: 3h45m, sigma: 2 }
    resources:
      cpu: { lognormal: 0.17, sigma: 0.7, max: 2 }
      memory: { lognormal: 250Mi, sigma: 0.85, max: 2560Mi }

expect:
  - nodeShare.overloaded <= 0.5% # The paper's limit

compare:
  figures:
    - utilisation.cpu
    - utilisation.memory
    - tasks.pending
    - migrations.megabytes
    - migrations.megabytesPerMinute
    - nodeShare.idle
    - nodeShare.superTight
    - nodeShare.tight
    - nodeShare.proportional
    - nodeShare.disproportional
    - nodeShare.overloaded
