import { compareUrgency } from "../../policy/order.ts";
import type { MessageOf } from "../../protocol/envelope.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { fitsBeside } from "../../protocol/resources.ts";
import type { Scope } from "../common/scope.ts";
import { Feed, type FeedSource } from "./feed.ts";
import type { CellNode, NodeChange, Roster } from "./roster.ts";
import type { Session } from "./sessions.ts";
import type { Tenants } from "./tenants.ts";

/** How long the most urgent global master has freed room to itself. */
const OFFER_MS = 50;
/** One that lets this many offers pass cannot use this cell's room, and no longer keeps it from the others. */
const MOST_IGNORED_OFFERS = 3;
/** To the others, room on offer looks held for this job. No real id is so short. */
const OFFERED = "0";

/** The global masters that this cell serves: their partitions, their queues, and who hears first of freed room. */
export class Federation implements FeedSource {
  /** By name, which gives each its partition. */
  feeds: Feed[] = [];
  private readonly owners = new Map<string, { feed: Feed; term: number }>();
  private readonly freed = new Set<CellNode>();
  private readonly offered = new Map<CellNode, Feed>();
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

  dismiss(feed: Feed): void {
    this.regroup(this.feeds.filter((other) => other !== feed));
  }

  ownerOf(queue: string): Feed | undefined {
    const feed = this.owners.get(queue)?.feed;
    return feed && this.feeds.includes(feed) ? feed : undefined;
  }

  /** False if a later claim is known. Whoever loses the queue is told. */
  claim(feed: Feed, { queue, term }: MessageOf<"QueueClaim">): boolean {
    const earlier = this.owners.get(queue);
    if (earlier && earlier.term > term) {
      feed.session.channel.send({ type: "QueueClaim", queue, term: earlier.term });
      return false;
    }
    const ousted = this.ownerOf(queue);
    if (ousted && ousted !== feed) ousted.session.channel.send({ type: "QueueClaim", queue, term });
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
    const isKept = !view.hold && (this.offered.get(node) ?? feed) !== feed;
    return isKept ? { ...view, hold: { job: OFFERED, resources: view.capacity } } : view;
  }

  figuresFor(feed: Feed): ReturnType<FeedSource["figuresFor"]> {
    const { longRoomMillis } = this.cell.roster;
    const isKept = longRoomMillis !== undefined && [...this.offered.values()].some((taker) => taker !== feed);
    return {
      partition: { index: Math.max(0, this.feeds.indexOf(feed)), count: Math.max(1, this.feeds.length) },
      longRoomMillis: isKept ? 0 : longRoomMillis,
      queueUse: this.cell.tenants.queueUse(),
    };
  }

  private regroup(feeds: Feed[]): void {
    this.feeds = feeds.sort((left, right) => (left.session.name < right.session.name ? -1 : 1));
    for (const feed of feeds) feed.sendSoon();
  }

  /** The waiting global masters that could use the node's room, most urgent first. */
  private takersOf({ view }: CellNode): Feed[] {
    const longRoomMillis = this.cell.roster.longRoomMillis ?? Number.POSITIVE_INFINITY;
    const takers = this.feeds.flatMap((feed) => {
      const { demand } = feed;
      if (!demand) return [];
      // Room freed anywhere may let a job that the reserve kept out use room elsewhere.
      const fits = Number.isFinite(longRoomMillis) || fitsBeside(demand.least, view.counted, view.capacity);
      const urgency = longRoomMillis >= demand.least.cpuMillis ? demand.urgency : demand.shortUrgency;
      return fits && urgency ? [{ feed, urgency }] : [];
    });
    return takers.sort((left, right) => compareUrgency(left.urgency, right.urgency)).map(({ feed }) => feed);
  }

  private offerFreedRoom(): void {
    for (const node of this.freed) {
      const takers = this.takersOf(node);
      const keenest = takers.findIndex(({ ignoredOffers }) => ignoredOffers < MOST_IGNORED_OFFERS);
      const first = takers[keenest];
      const isExclusive = first !== undefined && keenest < takers.length - 1 && !node.hold;
      for (const feed of isExclusive ? takers.slice(0, keenest + 1) : takers) feed.sendSoon();
      if (isExclusive && !this.offered.has(node)) this.keepFor(first, node);
    }
    this.freed.clear();
  }

  private keepFor(feed: Feed, node: CellNode): void {
    const { launchesSeen } = feed;
    this.offered.set(node, feed);
    this.scope.clock.after(OFFER_MS, () => {
      this.offered.delete(node);
      if (feed.launchesSeen === launchesSeen) feed.ignoredOffers++;
      for (const other of this.feeds) other.changed.add(node);
      const roomMillis = Math.max(node.mirror.freeMillis, this.cell.roster.longRoomMillis ?? 0);
      if (roomMillis > 0) for (const taker of this.takersOf(node)) taker.sendSoon();
    });
  }
}
