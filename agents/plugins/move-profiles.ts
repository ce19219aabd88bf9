import { hasCapability } from "../../protocol/compat/capabilities.ts";
import { openStaysOf, type StayRecord } from "../../protocol/ledger/records.ts";
import type { MoveProfile } from "../../protocol/moves.ts";
import type { StayReport } from "../../protocol/stay.ts";
import type {
  JobView,
  MasterActions,
  MasterContext,
  MasterPlugin,
  MasterSteps,
  TaskView,
} from "./api/global-master.ts";

/** The nodes of a job are told again after this long at the soonest, and later if there are many. */
const QUIET_MS = { min: 10_000, perNode: 100 };

interface SharedProfile {
  latest: MoveProfile;
  /** The last that went to all of the job's nodes, for as long as the next must wait. */
  told: MoveProfile | undefined;
}

/**
 * At the owner of a queue: passes what a move has shown of one task to the nodes of the job's other tasks. Nothing is
 * stored: a new owner hears it again, as it asks after every stay.
 */
export class MoveProfiles implements MasterPlugin {
  private readonly shared = new WeakMap<JobView, SharedProfile>();

  constructor(private readonly context: MasterContext) {}

  onReport({ job, record }: TaskView, { stay, phase, profile, movingTo, departure }: StayReport): MasterActions {
    // Until its transfer is complete, a task that is moving has nothing new to tell.
    if (phase !== "running" || (movingTo && !departure)) return undefined;
    const earlier = this.shared.get(job);
    if (!profile) {
      const reported = earlier && openStaysOf(record).filter(({ attempt }) => attempt === stay.attempt);
      return reported && this.tell(job, earlier.latest, reported);
    }
    const shared = earlier ?? { latest: profile, told: undefined };
    shared.latest = profile;
    this.shared.set(job, shared);
    return shared.told ? undefined : this.tellAll(job, shared);
  }

  private *tellAll(job: JobView, shared: SharedProfile): MasterSteps {
    if (job.spec.count === 1) return;
    const { active } = job.queue;
    const tasks = job.tasks.size < active.size ? job.tasks.values() : active;
    const stays = [...tasks].flatMap((task) => (task.job === job ? openStaysOf(task.record) : []));
    const byNode = new Map(stays.map((stay) => [stay.node, stay]));
    shared.told = shared.latest;
    this.context.afterIn(job.queue, Math.max(QUIET_MS.min, QUIET_MS.perNode * byNode.size), () => {
      const hasNews = JSON.stringify(shared.told) !== JSON.stringify(shared.latest);
      shared.told = undefined;
      return hasNews ? this.tellAll(job, shared) : undefined;
    });
    yield* this.tell(job, shared.latest, byNode.values());
  }

  private *tell(job: JobView, profile: MoveProfile, stays: Iterable<StayRecord>): MasterSteps {
    for (const stay of stays) {
      const node = this.context.cluster.nodeOf(stay)?.view;
      if (!node || !hasCapability(node, "move-profiles")) continue;
      yield { type: "post", to: node.name, message: { type: "MoveProfileUpdate", job: job.id, profile } };
    }
  }
}
