import type { Envelope } from "../../protocol/wire/envelope.ts";
import { type TraceRecord, toTraceRecord } from "../../protocol/wire/trace.ts";
import type { Facts } from "../facts/facts.ts";
import { rounded } from "../measure/numbers.ts";

const REMEMBERED_MESSAGES = 4_096;
const SHOWN_MESSAGES = 25;
/** One fault tends to bring many violations, so a run stops at this many. Repeats count, but are not listed. */
const MAX_VIOLATIONS = 10;

export interface Violation {
  /** The number of the promise in docs/design/architecture.md, or null for an agent's error. */
  readonly promise: number | null;
  readonly seed: number;
  readonly time: number;
  readonly detail: string;
  /** The last messages about the task or agent, oldest first. */
  readonly messages: readonly TraceRecord[];
}

/** The job, task or agent of a violation. It selects the messages that are shown. */
export type Subject = { readonly job: string; readonly index?: number } | { readonly agent: string };
export type ReportViolation = (promise: number | null, subject: Subject, detail: string) => void;

interface DeliveredMessage {
  envelope: Envelope;
  receiver: string;
  lost: boolean;
  atMs: number;
}

function concerns({ from, to, about }: TraceRecord, subject: Subject): boolean {
  if ("agent" in subject) return from === subject.agent || to === subject.agent;
  return about.some(({ job, index }) => job === subject.job && (index ?? subject.index) === (subject.index ?? index));
}

/** Collects violations, each with the messages that led to it. */
export class Violations {
  readonly all: Violation[] = [];
  private readonly recent: DeliveredMessage[] = [];
  private next = 0;
  private reports = 0;

  constructor(
    private readonly facts: Facts,
    private readonly seed: number,
  ) {
    facts.on("arrived", (envelope, receiver, lost) => {
      const { type } = envelope.message;
      if (type === "Heartbeat" || type === "HeartbeatResponse" || type === "NodeReport") return;
      const delivered = this.recent[this.next];
      if (delivered) {
        delivered.envelope = envelope;
        delivered.receiver = receiver;
        delivered.lost = lost;
        delivered.atMs = facts.nowMs;
      } else this.recent.push({ envelope, receiver, lost, atMs: facts.nowMs });
      this.next = (this.next + 1) % REMEMBERED_MESSAGES;
    });
  }

  get isFull(): boolean {
    return this.reports >= MAX_VIOLATIONS;
  }

  readonly report: ReportViolation = (promise, subject, detail) => {
    if (this.reports++ >= MAX_VIOLATIONS || this.all.some((earlier) => earlier.detail === detail)) return;
    const messages = [...this.recent.slice(this.next), ...this.recent.slice(0, this.next)]
      .map(({ envelope, receiver, lost, atMs }) => traceRecordOf(envelope, receiver, lost, atMs))
      .filter((record) => concerns(record, subject))
      .slice(-SHOWN_MESSAGES);
    this.all.push({ promise, seed: this.seed, time: rounded(this.facts.nowMs / 1000, 6), detail, messages });
  };
}

export function traceRecordOf(envelope: Envelope, receiver: string, lost: boolean, atMs: number): TraceRecord {
  const record = toTraceRecord(envelope, receiver, atMs);
  return lost ? { ...record, lost } : record;
}
