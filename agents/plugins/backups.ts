import { bestSpreadOf, planBackups, type RackPosition, riskOf } from "../../policy/backups.ts";
import { refusalOf, withTask } from "../../policy/verdict.ts";
import { openStaysOf } from "../../protocol/ledger/records.ts";
import { NO_RESOURCES } from "../../protocol/resources.ts";
import { labelOf } from "../../protocol/spec/constraints.ts";
import type { JobSpec } from "../../protocol/spec/job.ts";
import type {
  ClusterNodeView,
  ClusterView,
  JobView,
  MasterActions,
  MasterContext,
  MasterPlugin,
  MasterSteps,
  PlacementRules,
} from "./api/global-master.ts";

/** A master that has just started gets this long to hear of every node, before it refuses a job. */
const PLANNING_TRIES = 5;
const RETRY_MS = 1_000;
const REFILL_EVERY_MS = 10_000;

type NodeSite = RackPosition & { readonly info: ClusterNodeView };

/** A node with no `rack` label counts as a rack of its own. */
function siteOf(info: ClusterNodeView): NodeSite {
  const { name, labels, cell } = info.view;
  return { info, node: name, rack: `${cell}/${labelOf(labels, "rack") ?? name}` };
}

function sitesOf(cluster: ClusterView, job: JobView): NodeSite[] {
  const stays = [...job.tasks.values()].flatMap(({ record }) => openStaysOf(record));
  return stays.flatMap((stay) => cluster.nodeOf(stay) ?? []).map(siteOf);
}

/** An update starts task by task, and gets its backups when the old version has given up its own. */
function awaitsAdmission({ tasks, spec }: JobView): boolean {
  return tasks.size === 0 && spec.replaces === undefined;
}

/** `restartRisk`: holds spare room, on racks apart from the job's own, into which its lost tasks restart. */
export class Backups implements MasterPlugin {
  private readonly guarded = new WeakSet<JobView>();

  constructor(private readonly context: MasterContext) {}

  placementOf({ restartRisk }: JobSpec): PlacementRules | undefined {
    return restartRisk === undefined ? undefined : { skipsStrategy: true };
  }

  claims(job: JobView): boolean {
    return this.guarded.has(job) && awaitsAdmission(job);
  }

  onRequeue(job: JobView): MasterActions {
    if (job.spec.restartRisk === undefined || !job.record.released) return undefined;
    if (job.record.end || job.isCancelled) return this.guarded.delete(job) ? this.lift(job) : undefined;
    if (!this.guarded.has(job)) {
      this.guarded.add(job);
      this.tendAfter(0, job, PLANNING_TRIES);
    }
    return job.requeued.size > 0 ? this.heldFor(job).map((node) => ({ type: "retryNode", node })) : undefined;
  }

  noteOn(job: JobView): string | undefined {
    if (!this.guarded.has(job)) return undefined;
    if (awaitsAdmission(job)) return "it starts once there is room for all its tasks and their backups";
    const { restartRisk = 1 } = job.spec;
    const held = this.heldFor(job).map(siteOf);
    const risk = riskOf(sitesOf(this.context.cluster, job), held, this.context.policy);
    const shortfall = risk < restartRisk ? "" : `, over its restartRisk of ${restartRisk}`;
    return `spare room is held for it on ${held.length} ${held.length === 1 ? "node" : "nodes"}, which leaves a risk of ${risk.toPrecision(2)}${shortfall}`;
  }

  private tendAfter(delayMs: number, job: JobView, tries: number): void {
    this.context.afterIn(job.queue, delayMs, () => this.tend(job, tries));
  }

  private *tend(job: JobView, tries: number): MasterSteps {
    if (!this.guarded.has(job)) return;
    const reason = yield* awaitsAdmission(job) ? this.admit(job) : this.refill(job);
    if (reason === undefined) this.tendAfter(REFILL_EVERY_MS, job, 0);
    else if (tries > 1) this.tendAfter(RETRY_MS, job, tries - 1);
    else yield { type: "cancel", job, reason };
  }

  /** Starts every task and holds every backup, or does nothing and says why. */
  private *admit(job: JobView): MasterSteps<string | undefined> {
    const { count, task: needs, restartRisk = 1 } = job.spec;
    const { cluster, policy } = this.context;
    const roomy = cluster.nodesWhere((view) => !refusalOf(view, needs));
    const views = new Map(roomy.map((node) => [siteOf(node), node.view]));
    const tasks: NodeSite[] = [];
    while (tasks.length < count) {
      const place = bestSpreadOf([...views.keys()], tasks);
      const view = place && views.get(place);
      if (!place || !view)
        return `only ${tasks.length} of its ${count} tasks fit now, and restartRisk needs room for all`;
      const fuller = withTask(view, needs);
      if (refusalOf(fuller, needs)) views.delete(place);
      else views.set(place, fuller);
      tasks.push(place);
    }
    const spare = [...views.keys()].filter(({ info }) => !info.view.hold);
    const { added, risk } = planBackups(tasks, [], spare, restartRisk, policy);
    if (risk >= restartRisk) {
      return `there is room for ${added.length} backups, which leaves a risk of ${risk.toPrecision(2)}, over its restartRisk of ${restartRisk}`;
    }
    for (const { info } of tasks) yield { type: "launch", job, node: info, isPinned: true, ownReserve: true };
    // After the launches, which would otherwise use up a hold that shares their node.
    const [last] = [...job.tasks.values()].slice(-1);
    if (last)
      yield {
        type: "whenStored",
        task: last,
        callback: () => (this.guarded.has(job) ? this.hold(job, added) : undefined),
      };
    return undefined;
  }

  /** Backups get used and lost, and tasks move. */
  private *refill(job: JobView): MasterSteps<undefined> {
    const { cluster, policy } = this.context;
    const { task: needs, restartRisk = 1 } = job.spec;
    const tasks = sitesOf(cluster, job);
    const held = this.heldFor(job).map(siteOf);
    // A hold made now would be used up by the next task that starts.
    const isStarting = job.allowance !== undefined || job.startableCount > 0;
    if (isStarting || riskOf(tasks, held, policy) < restartRisk) return;
    const spare = cluster.nodesWhere((view) => !view.hold && !refusalOf(view, needs)).map(siteOf);
    yield* this.hold(job, planBackups(tasks, held, spare, restartRisk, policy).added);
  }

  private heldFor(job: JobView): ClusterNodeView[] {
    return this.context.cluster.nodesWhere(
      (view) => view.hold?.job === job.id && !refusalOf(view, job.spec.task, job.id),
    );
  }

  private *hold({ id, queue, spec }: JobView, places: readonly NodeSite[]): MasterSteps {
    const request = { type: "HoldRequest", job: id, queue: queue.name, resources: spec.task.resources } as const;
    for (const { info, node } of places)
      yield { type: "sendToCell", cell: info.cell.name, message: { ...request, node } };
  }

  private *lift({ id, queue }: JobView): MasterSteps {
    const message = { type: "HoldRequest", job: id, queue: queue.name, resources: NO_RESOURCES } as const;
    for (const { name } of this.context.cluster.cells) yield { type: "sendToCell", cell: name, message };
  }
}
