import { formatWithOptions } from "node:util";
import type { Roles } from "../../agents/roles.ts";
import { DEFAULT_QUEUE } from "../../protocol/spec/job-file.ts";
import { type Settings, timingSchema } from "../../protocol/spec/settings.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";
import { CALM_NETWORK } from "../../simulator/network.ts";
import { CODEC_WIRE } from "../../simulator/wire.ts";
import { type LogLevel, World } from "../../simulator/world.ts";
import { checkAdmission } from "../checks/admission.ts";
import { checkDurability } from "../checks/durability.ts";
import { checkEpochs } from "../checks/epochs.ts";
import { checkMoves } from "../checks/moves.ts";
import { ProgressCheck, progressTimeoutMs, unschedulableJobsOf } from "../checks/progress.ts";
import { checkSurvival } from "../checks/survival.ts";
import { traceRecordOf, type Violation, Violations } from "../checks/violations.ts";
import { Facts } from "../facts/facts.ts";
import { FaultLog } from "../facts/fault-log.ts";
import { nameOf } from "../facts/types.ts";
import { Allocation, type AllocationSummary } from "../measure/allocation.ts";
import { type Attempt, attemptsOf } from "../measure/attempts.ts";
import { Busy, type BusySummary } from "../measure/busy.ts";
import { rounded } from "../measure/numbers.ts";
import { type OutcomeSummary, outcomesOf } from "../measure/outcomes.ts";
import { Packing, type PackingSummary } from "../measure/packing.ts";
import { Traffic, type TrafficSummary } from "../measure/traffic.ts";
import { Usage, type UsageSummary } from "../measure/usage.ts";
import { checkExpectations, type ExpectationResult } from "../scenario/expect.ts";
import type { Scenario } from "../scenario/load.ts";
import type { ScenarioFile } from "../scenario/schema.ts";
import { eventsOf } from "../scenario/script.ts";
import { isFault, jobNamesIn } from "../scenario/steps.ts";
import { findVacancy, Topology } from "../scenario/topology.ts";
import { SimulatedCluster } from "./cluster.ts";
import { EndDetector } from "./end-detector.ts";
import { tuneEngine } from "./engine.ts";
import { OPERATOR_NAME, Operator } from "./operator.ts";
import { isUnreliable, Player } from "./player.ts";
import { REAL_ROLES } from "./roles.ts";
import { SubmissionFactsReader } from "./submission-facts.ts";

/** With nothing that could fail, heartbeats would only cost time. */
const CALM_HEARTBEAT = "5m";
const SETTLE_MS = 60_000;
const EVENTS_PER_ROUND = 8_192;
const MAX_NOTES = 50;
const HEAP_BYTES_PER_AGENT = 22_000;
const HEAP_BYTES_PER_TASK = 4_500;

export interface Summary
  extends OutcomeSummary,
    AllocationSummary,
    TrafficSummary,
    UsageSummary,
    PackingSummary,
    BusySummary {
  readonly seed: number;
  readonly nodes: number;
  readonly simulatedSeconds: number;
  readonly wallSeconds: number;
  /** What the scenario's user would have been told, such as why a task did not move. */
  readonly notes: readonly string[];
  readonly violations: readonly Violation[];
  readonly expectations: readonly ExpectationResult[];
}

export interface SimulationOptions {
  /** Tests pass agents that are broken on purpose. */
  readonly roles?: Roles;
  /** Sends every message and record through the codec, which costs time and finds those that could not travel. */
  readonly validate?: boolean;
  /** Called before anything happens, for a measure of the caller's own. */
  observe?(facts: Facts): void;
  onMessage?(record: TraceRecord): void;
  onLog?(atMs: number, level: LogLevel, agent: string, text: string): void;
  onProgress?(fraction: number, nowMs: number): void;
}

export function hasPassed({ violations, expectations }: Pick<Summary, "violations" | "expectations">): boolean {
  return violations.length === 0 && expectations.every(({ passed }) => passed);
}

function taskCountOf({ value, workloads }: Scenario): number {
  const submitted = value.steps.map((step) => (step.verb === "submit" ? step.what.spec.count : 0));
  return [...submitted, ...workloads.map(({ taskCount }) => taskCount)].reduce((sum, count) => sum + count, 0);
}

/** Enough if every task runs at once, with room for the garbage collector to work in. */
export function heapBytesFor(scenario: Scenario): number {
  return scenario.topology.members.size * HEAP_BYTES_PER_AGENT + taskCountOf(scenario) * HEAP_BYTES_PER_TASK;
}

function hasFaults({ steps, network }: ScenarioFile): boolean {
  return steps.some(isFault) || isUnreliable({ ...CALM_NETWORK, ...network }, Number.POSITIVE_INFINITY);
}

function settingsOf(file: ScenarioFile): Settings {
  // Stand-ins find a vacant role by the heartbeat.
  const isCalm = !hasFaults(file) && !(file.cluster && findVacancy(file.cluster));
  const timing = file.timing ?? timingSchema.parse(isCalm ? { heartbeat: CALM_HEARTBEAT } : {});
  return { policy: file.policy, queues: file.queues, timing };
}

function checkIsSynthetic({ value, errorAt }: Scenario): void {
  for (const [index, step] of value.steps.entries()) {
    const kind = step.verb === "submit" ? step.what.spec.task.work.kind : "synthetic";
    if (kind === "synthetic") continue;
    throw errorAt(
      ["steps", index, "submit", kind],
      'cannot run in virtual time; give a duration, or use "haggle inject"',
    );
  }
}

function textOf(details: readonly unknown[]): string {
  const [fields, ...words] = details;
  const parts = typeof fields === "object" ? [...words, fields] : details;
  return formatWithOptions({ depth: 4, breakLength: Number.POSITIVE_INFINITY }, ...parts);
}

/** One run of a scenario in virtual time. Creating it checks the expectations; nothing happens until `run`. */
export class Simulation {
  private readonly world: World;
  private readonly facts: Facts;
  private readonly violations: Violations;
  private readonly cluster: SimulatedCluster;
  private readonly player: Player;
  private readonly endDetector: EndDetector;
  private readonly progress: ProgressCheck;
  private readonly measures: readonly [Allocation, Traffic, Usage, Packing, Busy];
  private readonly notes: string[] = [];
  private readonly taskCount: number;
  private events = 0;
  private eventsAtSameTime = 0;
  private lastRoundMs = 0;
  private isAborted = false;

  constructor(
    private readonly scenario: Scenario,
    private readonly options: SimulationOptions = {},
  ) {
    const file = scenario.value;
    checkIsSynthetic(scenario);
    const settings = settingsOf(file);
    const { heartbeatMs } = settings.timing;
    const onLog = (level: LogLevel, agent: string, details: readonly unknown[]): void => {
      options.onLog?.(timeline.nowMs, level, agent, textOf(details));
      if (level === "error") report(null, { agent }, `${agent} logged an error: ${textOf(details)}`);
    };
    const world = new World({
      seed: file.seed,
      network: file.network,
      thinking: file.thinking,
      wire: options.validate ? CODEC_WIRE : undefined,
      onLog,
    });
    const { timeline } = world;
    const facts = new Facts(timeline, settings);
    for (const [name, software] of scenario.topology.outdated) facts.outdated.set(name, software);
    const faultLog = new FaultLog(timeline);
    this.world = world;
    this.facts = facts;
    world.bus.observer = facts;
    world.ledger.observer = facts;
    const { onMessage } = options;
    if (onMessage)
      facts.on("arrived", (envelope, to, lost) => onMessage(traceRecordOf(envelope, to, lost, facts.nowMs)));

    this.violations = new Violations(facts, file.seed);
    const { report } = this.violations;
    for (const check of [checkDurability, checkEpochs, checkAdmission, checkMoves]) check(facts, report);
    checkSurvival(facts, report, faultLog, scenario.topology, heartbeatMs);
    this.progress = new ProgressCheck(world, facts, faultLog, () => this.cluster.running(), report, heartbeatMs);

    const hasDefault = file.queues.some(({ name }) => name === DEFAULT_QUEUE);
    const queues = hasDefault ? file.queues : [...file.queues, { name: DEFAULT_QUEUE }];
    const topology = new Topology(scenario.topology.members.values());
    const busy = new Busy(topology, file.warmUp);
    world.serverObserver = {
      busy: (agent, fromMs, forMs) => busy.add(agent, fromMs, forMs),
      waited: (forMs) => forMs > heartbeatMs / 4 && faultLog.lagged(forMs),
    };
    this.measures = [
      new Allocation(facts),
      new Traffic(facts, file.warmUp),
      new Usage(facts, queues, file.warmUp),
      new Packing(facts, file.warmUp),
      busy,
    ];

    this.cluster = new SimulatedCluster(world, facts, faultLog, settings, options.roles ?? REAL_ROLES);
    const submissionFacts = new SubmissionFactsReader(facts, queues);
    const operator = new Operator(world.spawnUsers(OPERATOR_NAME), facts, submissionFacts, (text) => this.note(text));
    this.player = new Player(world, topology, this.cluster, operator, faultLog, heartbeatMs);
    this.endDetector = new EndDetector(timeline, facts, faultLog, {
      settleMs: SETTLE_MS + (hasFaults(file) ? 10 * heartbeatMs : 0),
      timeoutMs: progressTimeoutMs(heartbeatMs),
      isUserBusy: () => operator.busyCount > 0,
    });
    this.taskCount = taskCountOf(scenario);
    this.summary(0);
    options.observe?.(facts);
  }

  async run(): Promise<Summary> {
    tuneEngine();
    const startedAtMs = performance.now();
    const { until } = this.scenario.value;
    for (const member of this.scenario.topology.members.values()) this.cluster.add(member);
    for await (const event of eventsOf(this.scenario)) {
      if (!this.advanceTo(event.atMs)) break;
      this.player.play(event);
    }
    if (this.advanceTo(until ?? this.player.undoneByMs) && until === undefined) this.runToEnd();
    this.noteUnschedulable();
    return this.summary((performance.now() - startedAtMs) / 1000);
  }

  attempts(): Iterable<Attempt> {
    return attemptsOf(this.facts.stays);
  }

  private advanceTo(atMs: number): boolean {
    const { timeline } = this.world;
    while (this.step(atMs));
    if (!this.isAborted) timeline.advance(Math.max(0, atMs - timeline.nowMs));
    return !this.isAborted;
  }

  private runToEnd(): void {
    const { endDetector } = this;
    endDetector.begin();
    while (!endDetector.verdict && this.step(Number.POSITIVE_INFINITY));
    if (endDetector.verdict === "stalled") this.note("stopped, as the tasks that are left make no progress");
    if (endDetector.verdict !== "livelock") return;
    const detail = "tasks keep losing their runs, and none comes to an end";
    const [job] = this.facts.openJobs;
    if (job && this.progress.servedHosts()) this.violations.report(5, { job: job.id }, detail);
    else this.note(`stopped, as ${detail}`);
  }

  private noteUnschedulable(): void {
    const [first, ...others] = unschedulableJobsOf(this.facts);
    if (!first) return;
    const more = others.length > 0 ? `, nor of ${others.length} more` : "";
    this.note(`no node has the size and labels for the tasks of job ${nameOf(first)}${more}`);
  }

  private step(limitMs: number): boolean {
    if (++this.events % EVENTS_PER_ROUND === 0) this.endRound();
    this.isAborted ||= this.violations.isFull;
    return !this.isAborted && this.world.timeline.step(limitMs);
  }

  private endRound(): void {
    const { nowMs, hosts } = this.facts;
    const { until } = this.scenario.value;
    this.options.onProgress?.(until ? nowMs / until : this.endDetector.finishedTasks / this.taskCount, nowMs);
    this.eventsAtSameTime = nowMs === this.lastRoundMs ? this.eventsAtSameTime + EVENTS_PER_ROUND : 0;
    this.lastRoundMs = nowMs;
    if (this.eventsAtSameTime < 1e6 + 100 * (hosts.size + this.taskCount)) return;
    this.isAborted = true;
    this.violations.report(5, { agent: "" }, `time stands still: ${this.eventsAtSameTime} events fell on one moment`);
  }

  private note(text: string): void {
    if (this.notes.length < MAX_NOTES) this.notes.push(`at ${formatDuration(this.facts.nowMs)}: ${text}`);
  }

  private summary(wallSeconds: number): Summary {
    const { facts, scenario } = this;
    const [allocation, traffic, usage, packing, busy] = this.measures;
    const figures = {
      seed: scenario.value.seed,
      nodes: facts.hosts.size,
      simulatedSeconds: rounded(facts.nowMs / 1000),
      wallSeconds: rounded(wallSeconds),
      ...outcomesOf(facts, jobNamesIn(scenario.value.steps)),
      ...allocation.summary(),
      ...traffic.summary(),
      ...usage.summary(),
      ...packing.summary(),
      ...busy.summary(facts.nowMs),
      notes: this.notes,
      violations: this.violations.all,
    };
    return { ...figures, expectations: checkExpectations(scenario, figures) };
  }
}
