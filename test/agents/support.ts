import { StayDriver } from "../../agents/driver/stay-driver.ts";
import { SyntheticRunner } from "../../agents/driver/synthetic/runner.ts";
import { REAL_ROLES } from "../../harness/sim/roles.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";
import { settingsSchema } from "../../protocol/spec/settings.ts";
import { Process } from "../../simulator/process.ts";
import { CODEC_WIRE } from "../../simulator/wire.ts";
import { World } from "../../simulator/world.ts";
import { simulate } from "../support/simulate.ts";

export const SERVICE = { type: "service", duration: "forever" };

export const submit = (at, name, job) => ({ at, submit: { name, ...job } });

/** Simulates a scenario. `nodes` stands for a cluster of one cell. `stays(job)` gives that job's rows of `attempts`. */
export async function play({ nodes, masters = 1, globalMasters = 1, cells, ...scenario }, options = {}) {
  const cluster = { globalMasters, cells: cells ?? [{ name: "a", masters, nodes }] };
  const run = await simulate({ cluster, ...scenario }, { trace: false, ...options });
  return { ...run, ...run.summary, stays: (name) => run.attempts.filter(({ job }) => job === name) };
}

/** Such as `["a-node-1 migrated", "a-node-2 succeeded"]`. */
export const journey = (stays) => stays.map(({ node, outcome }) => `${node} ${outcome}`);

export const messagesIn = (trace, type) => trace.filter((record) => record.type === type);

/** One cell in virtual time, driven by hand, for what a scenario cannot say: queries, chosen ids and clashing names. */
export class Rig {
  /** Every start on any machine: `{ machine, job, index, attempt, move }`. */
  starts = [];
  logs = [];
  #agents = new Map();

  constructor(settings = {}) {
    const onLog = (level, agent, details) => this.logs.push({ level, agent, text: details.at(-1) });
    this.world = new World({ seed: 1, wire: CODEC_WIRE, onLog });
    this.settings = settingsSchema.parse(settings);
    this.client = this.world.spawn("client");
    this.start("startGlobalMaster", "global");
    this.start("startLocalMaster", "master");
    this.start("startBroker", "broker");
  }

  /** Replaces any agent in that process. */
  start(role, process, config = {}) {
    this.crash(process);
    const ports = this.world.spawn(process);
    const agent = REAL_ROLES[role]({ name: process, cell: "a", settings: this.settings, ...config }, ports);
    this.#agents.set(process, { agent, ports });
    return agent;
  }

  crash(process) {
    const { agent, ports } = this.#agents.get(process) ?? {};
    ports?.clock.kill();
    agent?.stop();
  }

  pause(process, seconds) {
    this.#agents.get(process).ports.clock.pause(1000 * seconds);
  }

  /** A node on a new machine, whose `problems` a test may change. `config` may give `settings` or `software`. */
  addNode(identity, { name = identity, cores = 2, labels = {}, problems, ...config } = {}) {
    const started = ({ assignment }) => this.starts.push({ machine: identity, ...assignment.stay });
    const observer = { started, halted() {}, ended() {}, changed() {} };
    const clock = new Process(identity, this.world.timeline);
    const runner = new SyntheticRunner(clock, {
      observer,
      bandwidthTo: () => this.settings.policy.bandwidthBytesPerSecond,
    });
    const machine = {
      driver: new StayDriver(clock, () => runner, [runner]),
      identity,
      describe: () => ({ capacity: { cpuMillis: 1000 * cores, memoryBytes: 0 }, labels, problems }),
      isDrained: () => false,
      setDrained() {},
    };
    return this.start("startNode", identity, { name, machine, ...config });
  }

  pass(seconds) {
    this.world.timeline.advance(1000 * seconds);
  }

  submit(id, file) {
    const { spec, after } = jobFileSchema.parse(file);
    const parents = after.map((parent) => ({ id: parent, queue: "default" }));
    const job = { id, submittedAtMs: this.client.clock.wallMs(), after: parents, spec };
    this.client.ledger.write({ kind: "job", job }, 0, () => {});
  }

  /** The last answer that comes within `seconds`. */
  ask(to, message, seconds = 0.1) {
    let answer;
    const id = this.client.random.uuid();
    const stop = this.client.bus.listen("client", (envelope) => {
      if (envelope.id === id) answer = envelope.message;
    });
    this.client.bus.send({ from: "client", to, id, message });
    this.pass(seconds);
    stop();
    return answer;
  }

  status(job) {
    const want = { kind: "page", offset: 0, limit: 100 };
    return this.ask("@queue/default", { type: "JobQuery", queue: "default", job, want });
  }
}

export const HALVES = [
  { name: "one", share: "50%" },
  { name: "two", share: "50%" },
];
