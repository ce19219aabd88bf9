import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { type Cluster, unlessSilent } from "../../client/cluster.ts";
import { JobHandle } from "../../client/job.ts";
import { drainNode, migrateJob, rebalanceNodes } from "../../client/moves.ts";
import { listNodes } from "../../client/nodes.ts";
import { readQueue, setQueue } from "../../client/queues.ts";
import { linesOf } from "../../client/quota.ts";
import { Submitter } from "../../client/submit.ts";
import { sourceOf } from "../../client/submit-checks.ts";
import { readJob, watchTasks } from "../../client/watch.ts";
import { refusalWhenEmpty } from "../../policy/verdict.ts";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { isFinal } from "../../protocol/ledger/records.ts";
import type { JobSpec } from "../../protocol/spec/job.ts";
import { MAX_TIMER_MS } from "../../protocol/units.ts";
import type { Move } from "../../protocol/wire/messages/client.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";
import type { DevControl } from "../../runtime/dev/control.ts";
import { isLasting } from "../facts/types.ts";
import type { Attempt } from "../measure/attempts.ts";
import { rounded } from "../measure/numbers.ts";
import { checkExpectations, type ExpectationResult } from "../scenario/expect.ts";
import { withAmounts } from "../scenario/fields.ts";
import type { Scenario } from "../scenario/load.ts";
import { eventsOf, type ScriptEvent } from "../scenario/script.ts";
import { jobNamesIn, type Step } from "../scenario/steps.ts";
import { DevFaults, isDevStep } from "./dev-faults.ts";
import { isMeasuredLive, type LiveJob, type LiveOutcomes, liveAttemptsOf, liveOutcomesOf } from "./results.ts";
import { spedUp } from "./speed.ts";

const POLL_MS = 100;
/** Agents send their trace in batches, and it is read by polling. */
const TRACE_LAG_MS = 500;
const LIST_NODES_EVERY_MS = 2_000;
const SUBMISSIONS_AT_ONCE = 64;

export interface InjectionSummary extends LiveOutcomes {
  readonly wallSeconds: number;
  /** Messages that arrived anywhere in the cluster during the run. */
  readonly messages: Record<string, number>;
  /** The ids of the jobs that have not ended. */
  readonly unfinishedJobs: readonly string[];
  readonly expectations: readonly ExpectationResult[];
}

export interface InjectionOptions {
  readonly speed: number;
  /** Ends the run early. Its jobs go on. */
  readonly signal: AbortSignal;
  onNote(text: string): void;
  onMessage?(record: TraceRecord): void;
  onProgress?(finishedTasks: number, submittedTasks: number): void;
}

/** One run of a scenario against a live cluster. */
export class Injection {
  private readonly scenario: Scenario;
  private readonly submitter: Submitter;
  private readonly faults: DevFaults;
  private readonly jobs: LiveJob[] = [];
  private readonly jobsByName = new Map<string, Promise<LiveJob>>();
  private readonly messages = new Map<string, number>();
  /** Submissions, commands and the undoing of steps, which the next event does not wait for. */
  private readonly errands = new Set<Promise<unknown>>();
  private readonly submissions = pLimit(SUBMISSIONS_AT_ONCE);
  private readonly over = new AbortController();
  private readonly signal: AbortSignal;
  private failure: unknown;
  private startedAtMs = Date.now();

  constructor(
    private readonly cluster: Cluster,
    control: DevControl,
    scenario: Scenario,
    private readonly options: InjectionOptions,
  ) {
    this.submitter = new Submitter(cluster);
    this.faults = new DevFaults(control, options.speed);
    this.signal = AbortSignal.any([options.signal, this.over.signal]);
    setMaxListeners(0, this.signal);
    const { expect } = scenario.value;
    for (const { text } of expect.filter((each) => !isMeasuredLive(each))) {
      options.onNote(`"${text}" is not checked, as only a simulation measures that`);
    }
    this.scenario = {
      ...scenario,
      value: { ...scenario.value, expect: expect.filter((each) => isMeasuredLive(each)) },
    };
    // Refuses an expectation that names no figure, before anything is played.
    this.summary();
  }

  async run(): Promise<InjectionSummary> {
    for (const { name, share, quota } of this.scenario.value.queues) {
      if (!(await readQueue(this.cluster, name))) await setQueue(this.cluster, name, share, linesOf(quota));
    }
    this.countMessages().catch((error: unknown) => this.fail(error));
    await sleep(POLL_MS);
    this.startedAtMs = Date.now();
    const reporter = setInterval(() => this.reportProgress(), POLL_MS);
    try {
      for await (const event of eventsOf(this.scenario)) {
        await this.sleepUntil(event.atMs);
        await this.play(event);
      }
      await this.awaitEnd();
      await sleep(TRACE_LAG_MS, undefined, { signal: this.signal });
    } catch (error) {
      this.fail(error);
    }
    clearInterval(reporter);
    this.over.abort();
    // Heal the partitions, or they would remain after this command has exited.
    await this.faults.heal().catch((error: unknown) => this.options.onNote(`cannot heal: ${messageOf(error)}`));
    if (this.failure) throw this.failure;
    return this.summary();
  }

  attempts(): Attempt[] {
    return liveAttemptsOf(this.jobs, this.toSeconds);
  }

  private readonly toSeconds = (wallMs: number): number =>
    rounded(((wallMs - this.startedAtMs) * this.options.speed) / 1000);

  private fail(error: unknown): void {
    if (this.signal.aborted) return;
    this.failure = error;
    this.over.abort();
  }

  private inBackground(errand: Promise<unknown>): void {
    this.errands.add(errand);
    errand.catch((error: unknown) => this.fail(error)).finally(() => this.errands.delete(errand));
  }

  private remainingMs(scenarioMs: number): number {
    return this.startedAtMs + scenarioMs / this.options.speed - Date.now();
  }

  private async sleepUntil(scenarioMs: number): Promise<void> {
    this.signal.throwIfAborted();
    for (let leftMs = this.remainingMs(scenarioMs); leftMs > 0; leftMs = this.remainingMs(scenarioMs)) {
      await sleep(Math.min(leftMs, MAX_TIMER_MS), undefined, { signal: this.signal });
    }
  }

  private async play(event: ScriptEvent): Promise<void> {
    if (!("verb" in event)) {
      const submission = this.submit(event.spec, [], event.taskNumbers);
      if (this.submissions.pendingCount > SUBMISSIONS_AT_ONCE) await submission;
    } else if (event.verb === "submit") await this.submit(event.what.spec, event.what.after, undefined);
    else if (isDevStep(event)) {
      const undo = await this.faults.apply(event);
      if (event.forMs !== undefined) this.inBackground(this.sleepUntil(event.atMs + event.forMs).then(undo));
    } else this.inBackground(this.command(event).catch((error: unknown) => this.excuse(event, error)));
  }

  /** A command that fails is noted and the run goes on, as in a simulation. */
  private excuse({ verb }: Step, error: unknown): void {
    if (!(error instanceof ClusterError)) throw error;
    this.options.onNote(`${verb}: ${error.message}`);
  }

  private jobNamed(name: string): Promise<LiveJob> {
    return this.jobsByName.get(name) ?? Promise.reject(new ClusterError(`job ${name} was not submitted`));
  }

  private submit(spec: JobSpec, parents: readonly string[], taskNumbers: LiveJob["taskNumbers"]): Promise<LiveJob> {
    const awaited = Promise.all(parents.map((name) => this.jobNamed(name)));
    const submission = this.submissions(async () => {
      const submittedAtMs = Date.now();
      const after = (await awaited).map(({ id }) => id);
      const { id, queue } = await this.submitter.submit(sourceOf({ spec: spedUp(spec, this.options.speed), after }));
      const job: LiveJob = { id, queue, spec, taskNumbers, submittedAtMs, summary: undefined, records: new Map() };
      this.jobs.push(job);
      this.follow(job).catch((error: unknown) => this.fail(error));
      return job;
    });
    if (spec.name !== undefined) this.jobsByName.set(spec.name, submission);
    this.inBackground(submission);
    return submission;
  }

  private async follow(job: LiveJob): Promise<void> {
    for await (const news of watchTasks(this.cluster, job, this.signal)) {
      for (const record of news.tasks) job.records.set(record.index, record);
      job.summary = news.job;
    }
  }

  private async command(step: Step): Promise<void> {
    const { cluster } = this;
    const noteFailures = (moves: readonly Move[]): void => {
      for (const { task, from, problem } of moves.filter((move) => move.problem)) {
        this.options.onNote(`task ${task.index} of job ${task.job} failed to move from ${from}: ${problem}`);
      }
    };
    if (step.verb === "cancel") await new JobHandle(cluster, await this.jobNamed(step.what)).cancel();
    else if (step.verb === "rebalance") noteFailures((await rebalanceNodes(cluster, false)).moves);
    else if (step.verb === "drain" || step.verb === "undrain") {
      await Promise.all(step.what.map((node) => drainNode(cluster, node, step.verb === "undrain").then(noteFailures)));
    } else if (step.verb === "migrate") {
      const { job } = await readJob(cluster, await this.jobNamed(step.what.job), 0, 1);
      noteFailures(await migrateJob(cluster, job, step.what.task, step.what.to));
    } else if (step.verb === "use") {
      const { id, spec } = await this.jobNamed(step.what.job);
      const use = withAmounts(spec.task.resources, step.what);
      await this.faults.control.ask({ kind: "use", job: id, index: step.what.task, use });
    }
  }

  private openJobs(): LiveJob[] {
    return this.jobs.filter(({ summary }) => !summary || !isFinal(summary.state));
  }

  /** Until every batch task has ended or can never start. Only services are left to run up to `until`. */
  private async awaitEnd(): Promise<void> {
    const { until } = this.scenario.value;
    let unschedulable = new Set<LiveJob>();
    for (let censusAtMs = Date.now() + LIST_NODES_EVERY_MS; this.remainingMs(until ?? Number.POSITIVE_INFINITY) > 0; ) {
      await sleep(POLL_MS, undefined, { signal: this.signal });
      const isSettled = (job: LiveJob): boolean =>
        job.summary?.cancellation === undefined &&
        (unschedulable.has(job) ||
          (until === undefined && isLasting(job.spec.task) && job.summary?.tasks.pending === 0));
      if (this.errands.size === 0 && this.openJobs().every(isSettled)) return;
      if (Date.now() < censusAtMs) continue;
      unschedulable = await this.findUnschedulable();
      censusAtMs = Date.now() + LIST_NODES_EVERY_MS;
    }
  }

  private async findUnschedulable(): Promise<Set<LiveJob>> {
    const listing = await listNodes(this.cluster, LIST_NODES_EVERY_MS).catch(unlessSilent);
    const nodes = listing?.nodes.filter(({ state }) => state !== "draining") ?? [];
    if (nodes.length === 0 || listing?.silentCells.length) return new Set();
    const fitsNowhere = ({ spec, summary }: LiveJob): boolean =>
      summary?.tasks.running === 0 && nodes.every((node) => refusalWhenEmpty(node, spec.task));
    return new Set(this.openJobs().filter(fitsNowhere));
  }

  private async countMessages(): Promise<void> {
    const onOmitted = (): void => this.options.onNote("the cluster was too busy to trace every message");
    const options = { follow: true, fromNow: true, routine: true, signal: this.signal, onOmitted };
    for await (const record of this.cluster.connection.readTrace(options)) {
      if (this.signal.aborted) return;
      this.messages.set(record.type, (this.messages.get(record.type) ?? 0) + 1);
      this.options.onMessage?.(record);
    }
  }

  private reportProgress(): void {
    let [finished, submitted] = [0, 0];
    for (const { spec, summary } of this.jobs) {
      submitted += spec.count;
      if (summary) finished += spec.count - summary.tasks.pending - summary.tasks.running;
    }
    this.options.onProgress?.(finished, submitted);
  }

  private summary(): InjectionSummary {
    const figures = {
      wallSeconds: rounded((Date.now() - this.startedAtMs) / 1000),
      ...liveOutcomesOf(this.jobs, jobNamesIn(this.scenario.value.steps), this.toSeconds),
      messages: Object.fromEntries([...this.messages].sort(([left], [right]) => (left < right ? -1 : 1))),
      unfinishedJobs: this.openJobs().map(({ id }) => id),
    };
    return { ...figures, expectations: checkExpectations(this.scenario, figures) };
  }
}
