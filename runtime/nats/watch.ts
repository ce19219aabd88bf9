import { AckPolicy, DeliverPolicy, type StreamInfo } from "@nats-io/jetstream";
import { createInbox, type Msg, nanos, nuid } from "@nats-io/transport-node";
import type { Cancel, LedgerWatcher } from "../../agents/ports.ts";
import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { keyOf, type LedgerKey } from "../../protocol/ledger/records.ts";
import { keyIn, subjects } from "../../protocol/wire/subjects.ts";
import type { Link } from "./link.ts";
import { streamOf } from "./streams.ts";

const PULSE_MS = 1_000;
const MISSED_PULSES = 3;
const RETRY_MS = 200;
const SHORT_TIMEOUT_MS = 600;
const LONG_TIMEOUT_EVERY = 8;
const ABANDONED_AFTER_MS = 10_000;
const CONTROL_STATUS = 100;

/** `$JS.ACK.[domain.account.]stream.consumer.deliveries.revision.number.time.pending` */
function positionOf({ reply = "" }: Msg): { revision: number; number: number; pending: number } {
  const tokens = reply.split(".");
  const [revision = 0, number = 0, , pending = 0] = tokens.slice(tokens.length === 9 ? 5 : 7).map(Number);
  return { revision, number, pending };
}

/** One server-side consumer. After any gap or error it is replaced by one that starts after the last record delivered. */
interface StreamFeed {
  /** Messages so far. A gap in the server's numbering means a loss. */
  count: number;
  silentPulses: number;
  /** What the leader held when the feed began. The consumer may be on a replica that has yet to get it. */
  newestRevision: number;
  close: Cancel;
}

export class LedgerWatch {
  private readonly stream: string;
  private readonly filter: string;
  private readonly pulse = setInterval(() => this.checkPulse(), PULSE_MS);
  private readonly stopObserving: Cancel;
  private feed: StreamFeed | undefined;
  private retry: NodeJS.Timeout | undefined;
  private tries = 0;
  private revision = 0;
  private created: string | undefined;
  private isCaughtUp = false;

  constructor(
    private readonly link: Link,
    prefix: LedgerKey,
    private readonly watcher: LedgerWatcher,
  ) {
    this.stream = streamOf(prefix);
    this.filter = subjects.ledgerPrefix(prefix);
    this.stopObserving = link.observe(({ kind }) => kind === "reconnected" && this.restart(0));
    void this.open();
  }

  cancel(): void {
    this.closeFeed();
    clearInterval(this.pulse);
    this.stopObserving();
  }

  private closeFeed(): void {
    clearTimeout(this.retry);
    this.feed?.close();
    this.feed = undefined;
  }

  private restart(delayMs: number): void {
    this.closeFeed();
    this.retry = setTimeout(() => this.open(), delayMs);
  }

  private checkPulse(): void {
    if (this.link.isClosed) this.cancel();
    else if (this.feed && ++this.feed.silentPulses > MISSED_PULSES) this.restart(0);
  }

  private async open(): Promise<void> {
    const { link, stream, filter } = this;
    const inbox = createInbox();
    const close = link.subscribe(inbox, (message) => this.feed === feed && this.receive(feed, message));
    const feed: StreamFeed = { count: 0, silentPulses: 0, newestRevision: 0, close };
    this.feed = feed;
    // While the servers elect a leader they drop requests. Most tries give up early, and a few wait for a slow server.
    if (++this.tries % LONG_TIMEOUT_EVERY !== 0) this.retry = setTimeout(() => this.restart(0), SHORT_TIMEOUT_MS);
    let pending: number;
    try {
      const [info, newest] = await Promise.all([
        link.manager.streams.info(stream),
        this.isCaughtUp ? undefined : link.manager.streams.getMessage(stream, { last_by_subj: filter }),
      ]);
      if (this.feed !== feed) return;
      if (!this.isSameStream(info)) {
        this.cancel();
        this.watcher.replaced?.();
        return;
      }
      feed.newestRevision = newest?.seq ?? 0;
      ({ num_pending: pending } = await link.manager.consumers.add(stream, {
        name: nuid.next(),
        filter_subject: filter,
        deliver_subject: inbox,
        deliver_policy: DeliverPolicy.StartSequence,
        opt_start_seq: this.revision + 1,
        ack_policy: AckPolicy.None,
        flow_control: true,
        idle_heartbeat: nanos(PULSE_MS),
        inactive_threshold: nanos(ABANDONED_AFTER_MS),
        mem_storage: true,
        num_replicas: 1,
      }));
    } catch {
      if (this.feed === feed) this.restart(RETRY_MS);
      return;
    }
    if (this.feed !== feed) return;
    clearTimeout(this.retry);
    if (feed.count === 0) this.noteProgress(feed, pending);
  }

  private receive(feed: StreamFeed, message: Msg): void {
    feed.silentPulses = 0;
    if (message.data.length === 0 && message.headers?.hasError) {
      this.obey(feed, message);
      return;
    }
    const { revision, number, pending } = positionOf(message);
    if (number !== ++feed.count) {
      this.restart(0);
      return;
    }
    if (revision > this.revision) this.deliver(revision, message);
    this.noteProgress(feed, pending);
  }

  private obey(feed: StreamFeed, { headers, reply }: Msg): void {
    const flowControl = reply || headers?.get("Nats-Consumer-Stalled");
    if (flowControl) this.link.publish(flowControl);
    const sent = headers?.get("Nats-Last-Consumer");
    const hasLost = headers?.code !== CONTROL_STATUS || (sent && Number(sent) !== feed.count);
    // Idle and yet not caught up: the newest record was erased meanwhile, or this replica lags.
    if (hasLost || (!flowControl && !this.isCaughtUp)) this.restart(RETRY_MS);
  }

  private deliver(revision: number, { subject, data }: Msg): void {
    const decoded = ledgerFormat.decode(data);
    this.revision = revision;
    if ("value" in decoded && subjects.ledgerKey(keyOf(decoded.value)) === subject) {
      this.watcher.entry({ revision, record: decoded.value });
    } else {
      const problem = "problem" in decoded ? decoded.problem : "it is stored under another record's key";
      this.watcher.unreadable({ key: keyIn(subject), revision, problem });
    }
  }

  /** Whether the stream is the one that the watch began on, and has lost no write. */
  private isSameStream({ created, state }: StreamInfo): boolean {
    this.created ??= created;
    return created === this.created && state.last_seq >= this.revision;
  }

  private noteProgress(feed: StreamFeed, pending: number): void {
    if (this.isCaughtUp || this.feed !== feed || pending > 0 || this.revision < feed.newestRevision) return;
    this.isCaughtUp = true;
    this.watcher.caughtUp();
  }
}
