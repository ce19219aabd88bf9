import type { Ports } from "../../agents/ports.ts";
import { checkSubmission, sourceOf } from "../../client/submit-checks.ts";
import { ClusterError, InputError } from "../../protocol/errors.ts";
import type { LedgerRecord } from "../../protocol/ledger/records.ts";
import { dominantShare } from "../../protocol/resources.ts";
import { type Job, newJobId } from "../../protocol/spec/job.ts";
import type { JobDraft } from "../../protocol/spec/job-file.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { Facts } from "../facts/facts.ts";
import { type JobFacts, nameOf } from "../facts/types.ts";
import type { SubmissionFactsReader } from "./submission-facts.ts";

export const OPERATOR_NAME = "client";

const REPEAT_MS = 1_000;
const MAX_NOTED_REFUSALS = 5;
/** The command line's timeout for a node that does not answer. */
const COMMAND_TIMEOUT_MS = 15_000;

type Command = MessageOf<"MigrateCommand" | "DrainCommand" | "RebalanceCommand">;
/** A command, and the node that it is for. */
type NodeCommand = readonly [node: string, command: Command];

/** The scenario's user: submits, cancels and gives commands over the same ports as a client does. */
export class Operator {
  /** Writes and commands that are not done yet. */
  busyCount = 0;
  private refusedCount = 0;
  private readonly jobsByName = new Map<string, JobFacts>();
  private readonly awaited = new Map<string, (report: MessageOf<"MoveReport">) => void>();

  constructor(
    private readonly ports: Ports,
    private readonly facts: Facts,
    private readonly submissionFacts: SubmissionFactsReader,
    private readonly note: (text: string) => void,
  ) {
    ports.bus.listen(OPERATOR_NAME, ({ id = "", message }) => {
      if (message.type === "MoveReport") this.awaited.get(id)?.(message);
    });
  }

  /** The latest job of that name. */
  find(name: string): JobFacts | undefined {
    return this.jobsByName.get(name);
  }

  submit(draft: JobDraft, taskNumbers?: readonly number[]): void {
    const { clock, random } = this.ports;
    const id = newJobId(() => random.next());
    const { spec, after } = this.check(id, draft);
    const job = { id, submittedAtMs: clock.wallMs(), after, spec };
    const facts = this.facts.submitted(job, taskNumbers);
    if (spec.name !== undefined) this.jobsByName.set(spec.name, facts);
    this.write({ kind: "job", job });
  }

  cancel(name: string): void {
    const job = this.find(name);
    if (!job) return;
    // A user learns the id only from the acknowledgement.
    if (job.storedAtMs === undefined) this.later(() => this.cancel(name));
    else this.write({ kind: "cancel", queue: job.spec.task.queue, job: job.id });
  }

  drain(nodes: readonly string[], undo: boolean): void {
    for (const node of nodes) this.sendInOrder([[node, { type: "DrainCommand", undo }] as const].values());
  }

  migrate(name: string, index: number | undefined, to: string | undefined): void {
    const job = this.find(name);
    const commands = (job?.tasks ?? []).flatMap((task): NodeCommand[] => {
      const stay = task?.stays.findLast(({ ending }) => !ending);
      if (!stay || (index !== undefined && index !== stay.id.index) || stay.host.name === to) return [];
      return [[stay.host.name, { type: "MigrateCommand", task: { job: stay.id.job, index: stay.id.index }, to }]];
    });
    if (commands.length === 0) this.note(`migrate: job ${name} has no running task that could move`);
    this.sendInOrder(commands.values());
  }

  /** The fullest node first, as the command does it. */
  rebalance(): void {
    const commands = [...this.facts.hosts.values()]
      .filter(({ stays }) => stays.size > 0)
      .map(({ name, counted, description }) => ({ name, load: dominantShare(counted, description.capacity) }))
      .sort((left, right) => right.load - left.load)
      .map(({ name }): NodeCommand => [name, { type: "RebalanceCommand", dryRun: false }]);
    this.sendInOrder(commands.values());
  }

  /**
   * Runs the client's checks. A job that they refuse is noted and written all the same: a workload is played whole, and
   * masters must cope with such jobs, as a client that reaches none of them cannot check everything.
   */
  private check(id: string, draft: JobDraft): Pick<Job, "spec" | "after"> {
    try {
      return checkSubmission(sourceOf(draft), this.submissionFacts.read(draft));
    } catch (error) {
      if (!(error instanceof InputError || error instanceof ClusterError)) throw error;
      const count = ++this.refusedCount;
      const text = `job ${draft.spec.name ?? id} is played, though a client would refuse it: ${error.message}`;
      if (count <= MAX_NOTED_REFUSALS) this.note(text);
      else if (count === MAX_NOTED_REFUSALS + 1) this.note("a client would refuse more jobs, which are not listed");
      const parents = draft.after.flatMap((name) => this.find(name) ?? []);
      return { spec: draft.spec, after: parents.map(({ id, spec }) => ({ id, queue: spec.task.queue })) };
    }
  }

  private later(action: () => void): void {
    this.busyCount++;
    this.ports.clock.after(REPEAT_MS, () => {
      this.busyCount--;
      action();
    });
  }

  /** Tries until the ledger has it, also through a full disk. The write only creates, so a repeat is harmless. */
  private write(record: LedgerRecord): void {
    this.busyCount++;
    this.ports.ledger.write(record, 0, ({ status }) => {
      this.busyCount--;
      if (status === "unknown" || status === "refused") this.later(() => this.write(record));
    });
  }

  private sendInOrder(commands: Iterator<NodeCommand>): void {
    const next = commands.next();
    if (next.done) return;
    const [node, message] = next.value;
    const { bus, clock, random } = this.ports;
    const id = random.uuid();
    let heardAtMs = clock.nowMs();
    let cancelRepeat = (): void => {};
    const finish = (): void => {
      cancelRepeat();
      this.awaited.delete(id);
      this.busyCount--;
      this.sendInOrder(commands);
    };
    const ask = (): void => {
      if (clock.nowMs() - heardAtMs >= COMMAND_TIMEOUT_MS) {
        this.note(`${node} did not answer a ${message.type}`);
        finish();
        return;
      }
      bus.send({ from: OPERATOR_NAME, to: node, id, message });
      cancelRepeat = clock.after(REPEAT_MS, ask);
    };
    this.awaited.set(id, ({ done, moves }) => {
      heardAtMs = clock.nowMs();
      if (!done) return;
      for (const { task, problem } of moves) {
        const job = this.facts.jobs.get(task.job);
        if (problem && job)
          this.note(`task ${task.index} of job ${nameOf(job)} failed to move from ${node}: ${problem}`);
      }
      finish();
    });
    this.busyCount++;
    ask();
  }
}
