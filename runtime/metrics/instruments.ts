import { Counter, Gauge, Histogram, Registry } from "prom-client";

const LATENCY_BUCKETS_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];
const UNITS = "cores of cpu, bytes of memory, units of any other resource";

export type Instruments = ReturnType<typeof createInstruments>;

/** Every metric. docs/reference/metrics.md lists them, and users' alerts depend on the names. */
export function createInstruments() {
  const registry = new Registry();
  const terms = <Label extends string>(name: string, help: string, labelNames: Label[]) => ({
    name,
    help,
    labelNames,
    registers: [registry],
  });
  const gauge = <Label extends string>(name: string, help: string, ...labels: Label[]): Gauge<Label> =>
    new Gauge(terms(name, help, labels));
  const counter = <Label extends string>(name: string, help: string, ...labels: Label[]): Counter<Label> =>
    new Counter(terms(name, help, labels));
  const latency = <Label extends string>(name: string, help: string, ...labels: Label[]): Histogram<Label> =>
    new Histogram({ ...terms(name, help, labels), buckets: LATENCY_BUCKETS_SECONDS });

  return {
    registry,
    /** Counted as things happen. */
    events: {
      sent: counter("haggle_messages_sent_total", "Messages that this process's agents sent.", "type"),
      received: counter("haggle_messages_received_total", "Messages that this process's agents received.", "type"),
      writes: counter("haggle_ledger_writes_total", "Writes to the ledger, by their result.", "status"),
      writeSeconds: latency("haggle_ledger_write_seconds", "From a write to the ledger until its result."),
      errors: counter("haggle_agent_errors_total", "Errors that an agent logged, such as a restart.", "agent"),
      endings: counter("haggle_node_tasks_ended_total", "Stays of tasks that ended on a node.", "node", "outcome"),
      transfers: counter("haggle_node_transfers_total", "Tries to send a task to another node.", "node", "result"),
      transferBytes: counter("haggle_node_transferred_bytes_total", "State sent to other nodes.", "node"),
      negotiation: latency("haggle_cell_negotiation_seconds", "From a launch's arrival to its task's start.", "cell"),
    },
    /** Emptied and read afresh at each scrape, so that a master which steps down leaves no figures behind. */
    readings: {
      version: gauge("haggle_build_info", "Always 1, labelled with Haggle's version.", "version"),
      cpu: counter("process_cpu_seconds_total", "CPU time of this process, without its tasks."),
      memory: gauge("process_resident_memory_bytes", "Memory of this process, without its tasks."),
      startTime: gauge("process_start_time_seconds", "When this process started, since 1970."),
      connected: gauge("haggle_nats_connected", "1 while this process is connected to NATS."),
      dropped: counter("haggle_messages_dropped_total", "Messages that were invalid or too large."),
      ready: gauge("haggle_agent_ready", "1 while an agent can do its job or stands by.", "agent", "role", "cell"),
      leading: gauge("haggle_master_leading", "1 while a master holds its lease.", "agent", "role", "cell"),
      nodeTasks: gauge("haggle_node_tasks", "Tasks on a node, with those that are arriving or leaving.", "node"),
      nodeSick: gauge("haggle_node_sick", "1 while this check of a node fails, and it takes no work.", "node", "check"),
      nodeClass: gauge("haggle_node_class", "1 for the class that a node's use puts it in.", "node", "class"),
      capacity: gauge("haggle_node_capacity", `What a node offers: ${UNITS}.`, "node", "resource"),
      requested: gauge("haggle_node_requested", `What a node's tasks asked for: ${UNITS}.`, "node", "resource"),
      used: gauge("haggle_node_used", `What a node's tasks use: ${UNITS}.`, "node", "resource"),
      cellNodes: gauge("haggle_cell_nodes", "Nodes of a cell, as its leading master sees them.", "cell", "state"),
      queueTasks: gauge("haggle_queue_tasks", "Tasks of a queue that are pending or running.", "queue", "state"),
      queueUse: gauge("haggle_queue_use_ratio", "The most that a queue holds of any one resource, from 0.", "queue"),
      queueShare: gauge("haggle_queue_share_ratio", "The share that a queue is promised, from 0 to 1.", "queue"),
    },
  };
}
