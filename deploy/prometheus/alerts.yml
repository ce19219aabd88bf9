# Alerts for a Haggle cluster. docs/guides/monitoring.md has the scrape configuration that goes with them.
groups:
  - name: haggle
    rules:
      - alert: HaggleProcessDown
        expr: up{job="haggle"} == 0 or haggle_nats_connected == 0
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} is down, or cannot reach NATS"
      - alert: HaggleCellHasNoMaster
        expr: count by (cell) (haggle_agent_ready{role="node"}) unless on (cell) (haggle_master_leading{role="local-master"} == 1)
        for: 1m
        annotations:
          summary: "Cell {{ $labels.cell }} has no leading master, so it starts no task"
      - alert: HaggleHasNoGlobalMaster
        expr: absent(haggle_master_leading{role="global-master"} == 1)
        for: 1m
        annotations:
          summary: No global master leads, so no task starts
      - alert: HaggleNodesTakeNoWork
        expr: haggle_cell_nodes{state=~"silent|barred"} > 0
        for: 5m
        annotations:
          summary: "Cell {{ $labels.cell }} has {{ $value }} {{ $labels.state }} nodes"
      - alert: HaggleNodeSick
        expr: haggle_node_sick == 1
        for: 2m
        annotations:
          summary: "{{ $labels.node }} takes no work, as its {{ $labels.check }} check fails"
      - alert: HaggleLedgerWritesFail
        expr: sum(rate(haggle_ledger_writes_total{status=~"refused|unknown"}[1m])) > 0
        for: 2m
        annotations:
          summary: "The ledger takes no writes: check that most NATS servers are up, and their disks"
      - alert: HaggleNodeOverloaded
        expr: haggle_node_class{class="overloaded"} == 1
        for: 15m
        annotations:
          summary: "{{ $labels.node }} is overloaded, and has found nowhere to move work to"
      - alert: HaggleAgentErrors
        expr: increase(haggle_agent_errors_total[10m]) > 0
        annotations:
          summary: "{{ $labels.agent }} has logged errors"
