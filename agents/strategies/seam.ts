import type { Envelope, Message, MessageOf } from "../../protocol/envelope.ts";
import type { Scope } from "../common/scope.ts";
import type { CellLink } from "../global-master/cell-link.ts";
import type { ViewedNode } from "../global-master/cell-view.ts";
import type { Wish } from "../global-master/cluster.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { GlobalParts } from "../global-master/parts.ts";
import type { QueuedJob } from "../global-master/queued-job.ts";
import type { Feed } from "../local-master/feed.ts";
import type { CellParts } from "../local-master/parts.ts";
import type { CellNode, NodeChange } from "../local-master/roster.ts";
import type { NodeParts } from "../node/parts.ts";

/** Chooses nodes for the jobs that it takes, and starts their tasks with `queue.attempts.launch`. */
export interface Placer {
  /** After any change to a job or its tasks. True if the placer has the job; otherwise it waits in the backlog. */
  review(queue: OwnedQueue, job: QueuedJob): boolean;
  /** Where a job that it has is waiting, as a clause for users. */
  describeWait?(job: QueuedJob): string | undefined;
  /** Chooses in place of the core's match, for a job in the backlog: a node with room, if the views show one. */
  match?(job: QueuedJob, wish: Wish): ViewedNode | undefined;
  /** Every message to the master, outside its sessions, that the core does not know. */
  receive?(envelope: Envelope): void;
  receiveFromCell?(link: CellLink, message: Message): void;
  /** A session with the cell has begun, and its master knows nothing of what was said before. */
  joined?(link: CellLink): void;
  updated?(link: CellLink, update: MessageOf<"CellUpdate">): void;
}

export interface CellExtension {
  /** Every message from a global master, once the core has acted on it. */
  receive?(feed: Feed, message: Message): void;
  nodeChanged?(node: CellNode, change: NodeChange): void;
  /** True if the extension will itself tell the global masters of this change, in its own time. */
  defers?(node: CellNode, change: NodeChange): boolean;
  dismissed(feed: Feed): void;
}

export interface NodeExtension {
  /** Every message to the node, outside its session, that the core does not know. */
  receive(envelope: Envelope): void;
  /** A commit was answered, a stay has ended, or the node's use, state, labels or capacity have changed. */
  changed(): void;
}

/** A way of placing work, with a part in each agent that needs one. Every way ends in the node's one commit. */
export interface Strategy {
  atGlobalMaster(scope: Scope, master: GlobalParts): Placer;
  atLocalMaster?(cell: CellParts): CellExtension;
  atNode?(node: NodeParts): NodeExtension;
}
