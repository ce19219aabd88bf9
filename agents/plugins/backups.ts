import { mostApart, planBackups, riskOf, type Site } from "../../policy/backups.ts";
import { refusalOf, withTask } from "../../policy/verdict.ts";
import { NO_RESOURCES } from "../../protocol/resources.ts";
import { labelOf } from "../../protocol/spec/constraints.ts";
import type { ViewedNode } from "../global-master/cells/cell-view.ts";
import type { OwnedQueue } from "../global-master/queue/owned-queue.ts";
import type { QueuedJob } from "../global-master/queue/queued-job.ts";
import { openStaysOf } from "../global-master/queue/task-history.ts";
import type { MasterFeature } from "./api/global-master.ts";

/** A master that has just started gets this long to hear of every node, before it refuses a job. */
const PLANNING_TRIES = 5;
const RETRY_MS = 1_000;
const REFILL_EVERY_MS = 10_000;

type Place = Site & { readonly viewed: ViewedNode };

/** A node with no `rack` label counts as a rack of its own. */
function placeOf(viewed: ViewedNode): Place {
  const { name, labels, cell } = viewed.view;
  return { viewed, node: name, rack: `${cell}/${labelOf(labels, "rack") ?? name}` };
}

function placesOf({ master }: OwnedQueue, job: QueuedJob): Place[] {
  const stays = [...job.tasks.values()].flatMap(({ record }) => openStaysOf(record));
  return stays.flatMap((stay) => master.cluster.nodeOf(stay) ?? []).map(placeOf);
}

/** An update starts task by task, and gets its backups when the old version has given up its own. */
function awaitsAdmission({ tasks, spec }: QueuedJob): boolean {
  return tasks.size === 0 && spec.replaces === undefined;
}

/** `restartRisk`: holds spare room, on racks apart from the job's own, into which its lost tasks restart. */
export class Backups implements MasterFeature {
  private readonly guarded = new WeakSet<QueuedJob>();

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    if (job.spec.restartRisk === undefined || !job.record.released) return false;
    if (job.record.end || job.isCancelled) {
      if (this.guarded.delete(job)) this.lift(queue, job);
      return false;
    }
    if (!this.guarded.has(job)) {
      this.guarded.add(job);
      queue.scope.clock.after(0, () => this.tend(queue, job, PLANNING_TRIES));
    }
    if (job.requeued.size > 0) for (const node of this.heldFor(queue, job)) queue.master.cluster.roomy.add(node);
    return awaitsAdmission(job);
  }

  noteOn(queue: OwnedQueue, job: QueuedJob): string | undefined {
    if (!this.guarded.has(job)) return undefined;
    if (awaitsAdmission(job)) return "it starts once there is room for all its tasks and their backups";
    const { restartRisk = 1 } = job.spec;
    const held = this.heldFor(queue, job).map(placeOf);
    const risk = riskOf(placesOf(queue, job), held, queue.master.settings.policy);
    const shortfall = risk < restartRisk ? "" : `, over its restartRisk of ${restartRisk}`;
    return `spare room is held for it on ${held.length} ${held.length === 1 ? "node" : "nodes"}, which leaves a risk of ${risk.toPrecision(2)}${shortfall}`;
  }

  private tend(queue: OwnedQueue, job: QueuedJob, tries: number): void {
    if (!this.guarded.has(job)) return;
    const problem = awaitsAdmission(job) ? this.admit(queue, job) : this.refill(queue, job);
    if (problem === undefined) queue.scope.clock.after(REFILL_EVERY_MS, () => this.tend(queue, job, 0));
    else if (tries > 1) queue.scope.clock.after(RETRY_MS, () => this.tend(queue, job, tries - 1));
    else queue.cancel(job, problem);
  }

  /** Starts every task and holds every backup, or does nothing and says why. */
  private admit(queue: OwnedQueue, job: QueuedJob): string | undefined {
    const { count, task: needs, restartRisk = 1 } = job.spec;
    const { cluster, settings } = queue.master;
    const roomy = cluster.nodesWhere((view) => !refusalOf(view, needs));
    const views = new Map(roomy.map((node) => [placeOf(node), node.view]));
    const tasks: Place[] = [];
    while (tasks.length < count) {
      const place = mostApart([...views.keys()], tasks);
      const view = place && views.get(place);
      if (!place || !view)
        return `only ${tasks.length} of its ${count} tasks fit now, and restartRisk needs room for all`;
      const fuller = withTask(view, needs);
      if (refusalOf(fuller, needs)) views.delete(place);
      else views.set(place, fuller);
      tasks.push(place);
    }
    const spare = [...views.keys()].filter(({ viewed }) => !viewed.view.hold);
    const { added, risk } = planBackups(tasks, [], spare, restartRisk, settings.policy);
    if (risk >= restartRisk) {
      return `there is room for ${added.length} backups, which leaves a risk of ${risk.toPrecision(2)}, over its restartRisk of ${restartRisk}`;
    }
    for (const { viewed } of tasks)
      queue.attempts.launch(job.takeNext(), viewed, [], { isPinned: true, ownReserve: true });
    // After the launches, which would otherwise use up a hold that shares their node.
    const [last] = [...job.tasks.values()].slice(-1);
    if (last) queue.journal.save(last, () => this.guarded.has(job) && this.hold(queue, job, added));
    return undefined;
  }

  /** Backups get used and lost, and tasks move. */
  private refill(queue: OwnedQueue, job: QueuedJob): undefined {
    const { cluster, settings } = queue.master;
    const { task: needs, restartRisk = 1 } = job.spec;
    const tasks = placesOf(queue, job);
    const held = this.heldFor(queue, job).map(placeOf);
    // A hold made now would be used up by the next task that starts.
    const isStarting = job.allowance !== undefined || job.startableCount > 0;
    if (isStarting || riskOf(tasks, held, settings.policy) < restartRisk) return;
    const spare = cluster.nodesWhere((view) => !view.hold && !refusalOf(view, needs)).map(placeOf);
    this.hold(queue, job, planBackups(tasks, held, spare, restartRisk, settings.policy).added);
  }

  private heldFor({ master }: OwnedQueue, job: QueuedJob): ViewedNode[] {
    return master.cluster.nodesWhere((view) => view.hold?.job === job.id && !refusalOf(view, job.spec.task, job.id));
  }

  private hold({ master, name: queue }: OwnedQueue, job: QueuedJob, places: readonly Place[]): void {
    const request = { type: "HoldRequest", job: job.id, queue, resources: job.spec.task.resources } as const;
    for (const { viewed, node } of places) master.cluster.links.get(viewed.cell.name)?.send({ ...request, node });
  }

  private lift({ master, name: queue }: OwnedQueue, job: QueuedJob): void {
    for (const link of master.cluster.links.values()) {
      link.send({ type: "HoldRequest", job: job.id, queue, resources: NO_RESOURCES });
    }
  }
}
