import { compareUrgency, urgencyOf } from "../../policy/order.ts";
import { startingWeight } from "../../policy/overcommit.ts";
import { shareFilled } from "../../policy/shares.ts";
import { amended, type NodeView } from "../../protocol/node-view.ts";
import { add, fitsBeside, NO_RESOURCES, type Resources } from "../../protocol/resources.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { Scope } from "../common/scope.ts";
import { SlotSet } from "../common/slot-set.ts";
import type { NodeChange } from "../plugins/api/local-master.ts";
import type { Cancel } from "../ports.ts";
import { Feed, type FeedSource } from "./feed.ts";
import type { CellNode, Roster } from "./roster.ts";
import type { Session } from "./sessions.ts";
import type { Tenants } from "./tenants.ts";

/** How long the most urgent global master has freed room to itself. */
const OFFER_MS = 50;
/** One that lets this many offers pass cannot use this cell's room, and no longer keeps it from the others. */
const MAX_IGNORED_OFFERS = 3;
/** To the others, room on offer looks held for this job. No real id is so short. */
const OFFERED = "0";

interface Taker {
  readonly feed: Feed;
  readonly urgency: readonly number[];
  readonly queue: string | undefined;
}

/** The global masters that this cell serves: their partitions, their queues, and who hears first of freed room. */
export class Federation implements FeedSource {
  /** By name, which gives each its partition. */
  feeds: Feed[] = [];
  private readonly owners = new Map<string, { feed: Feed; term: number }>();
  private readonly freed = new SlotSet<CellNode>();
  private readonly offered = new Map<CellNode, { feed: Feed; cancel: Cancel }>();
  private readonly offerSoon: () => void;

  constructor(
    private readonly scope: Scope,
    private readonly cell: { readonly roster: Roster; readonly tenants: Tenants },
  ) {
    this.offerSoon = scope.batched(() => this.offerFreedRoom());
  }

  admit(session: Session): Feed {
    const feed = new Feed(this.scope, session, this);
    for (const node of this.cell.roster.all()) feed.changed.add(node);
    this.regroup([...this.feeds, feed]);
    return feed;
  }

  /** Its claims go with it, as their terms may be those of a ledger that has since been lost. */
  dismiss(feed: Feed): void {
    for (const [queue, owner] of this.owners) if (owner.feed === feed) this.owners.delete(queue);
    this.regroup(this.feeds.filter((other) => other !== feed));
  }

  ownerOf(queue: string): Feed | undefined {
    return this.owners.get(queue)?.feed;
  }

  /** False if a later claim is known. Whoever loses the queue is told. */
  claim(feed: Feed, { queue, term }: MessageOf<"QueueClaim">): boolean {
    const earlier = this.owners.get(queue);
    if (earlier && earlier.term > term) {
      feed.session.channel.send({ type: "QueueClaim", queue, term: earlier.term });
      return false;
    }
    const previousOwner = this.ownerOf(queue);
    if (previousOwner && previousOwner !== feed)
      previousOwner.session.channel.send({ type: "QueueClaim", queue, term });
    this.owners.set(queue, { feed, term });
    return true;
  }

  isBorrowed(feed: Feed, node: CellNode): boolean {
    return this.feeds[node.slot % this.feeds.length] !== feed;
  }

  nodeChanged(node: CellNode, change: NodeChange): void {
    if (change === "freed") {
      this.freed.add(node);
      // Ahead of any report, which would otherwise show the room to the owner of the task that left it.
      this.offerSoon();
    }
    for (const feed of this.feeds) {
      feed.changed.add(node);
      if (change === "reshaped") feed.sendSoon();
    }
  }

  viewFor(feed: Feed, node: CellNode): NodeView {
    const { view } = node;
    const isKept = !view.hold && (this.offered.get(node)?.feed ?? feed) !== feed;
    return isKept ? amended(view, { hold: { job: OFFERED, resources: view.capacity } }) : view;
  }

  figuresFor(feed: Feed): ReturnType<FeedSource["figuresFor"]> {
    const { longRoomMillis, slackMillis } = this.cell.roster;
    const isKept = longRoomMillis !== undefined && [...this.offered.values()].some((offer) => offer.feed !== feed);
    return {
      partition: { index: Math.max(0, this.feeds.indexOf(feed)), count: Math.max(1, this.feeds.length) },
      longRoomMillis: isKept ? 0 : longRoomMillis,
      slackMillis,
      queueUse: this.cell.tenants.queueUse(),
      lowestPriority: this.cell.tenants.lowestPriority,
    };
  }

  private regroup(feeds: Feed[]): void {
    this.feeds = feeds.sort((left, right) => (left.session.name < right.session.name ? -1 : 1));
    for (const feed of feeds) feed.sendSoon();
  }

  /** The waiting global masters that could use the node's room, most urgent first. */
  private takersOf({ view }: CellNode, promised?: ReadonlyMap<string, Resources>): Taker[] {
    const { roster, tenants } = this.cell;
    const longRoomMillis = roster.longRoomMillis ?? Number.POSITIVE_INFINITY;
    const takers: Taker[] = [];
    for (const feed of this.feeds) {
      if (!feed.demand) continue;
      const { least, heads } = feed.demand;
      // Room freed anywhere may let a job that the reserve kept out use room elsewhere.
      if (!Number.isFinite(longRoomMillis) && !fitsBeside(startingWeight(view, least), view.counted, view.capacity))
        continue;
      let best: Taker | undefined;
      for (const { priority, rank, short, share } of heads) {
        if (!short && longRoomMillis < least.cpuMillis) continue;
        // Only the cell knows at once that a task has ended, and so that its queue is under its share again.
        const use =
          share && add(add(tenants.useOf(share.queue), share.elsewhere), promised?.get(share.queue) ?? NO_RESOURCES);
        const urgency = urgencyOf(priority, use ? shareFilled(use, share.keep) : 1, rank);
        if (!best || compareUrgency(urgency, best.urgency) < 0) best = { feed, urgency, queue: share?.queue };
      }
      if (best) takers.push(best);
    }
    return takers.sort((left, right) => compareUrgency(left.urgency, right.urgency));
  }

  private offerFreedRoom(): void {
    const promised = new Map<string, Resources>();
    for (const node of this.freed.takeAll()) {
      const takers = this.takersOf(node, promised);
      if (takers.length > 0) node.awaitedUntilMs = this.scope.clock.nowMs() + OFFER_MS;
      const firstResponsive = takers.findIndex(({ feed }) => feed.ignoredOffers < MAX_IGNORED_OFFERS);
      const first = takers[firstResponsive];
      const isExclusive = first !== undefined && firstResponsive < takers.length - 1 && !node.hold;
      for (const { feed } of isExclusive ? takers.slice(0, firstResponsive + 1) : takers) feed.sendSoon();
      if (!isExclusive) continue;
      this.keepFor(first.feed, node);
      const room = { cpuMillis: node.freeMillis, memoryBytes: 0 };
      if (first.queue !== undefined) promised.set(first.queue, add(promised.get(first.queue) ?? NO_RESOURCES, room));
    }
  }

  private keepFor(feed: Feed, node: CellNode): void {
    const { launchesSeen } = feed;
    this.offered.get(node)?.cancel();
    const cancel = this.scope.clock.after(OFFER_MS, () => {
      this.offered.delete(node);
      if (feed.launchesSeen === launchesSeen) feed.ignoredOffers++;
      for (const other of this.feeds) other.changed.add(node);
      const roomMillis = Math.max(node.freeMillis, this.cell.roster.longRoomMillis ?? 0);
      if (roomMillis > 0) for (const taker of this.takersOf(node)) taker.feed.sendSoon();
    });
    this.offered.set(node, { feed, cancel });
  }
}
