import type { StayRecord } from "../../protocol/ledger/records.ts";
import type { StayId } from "../../protocol/stay.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { OutputStream } from "../../protocol/wire/messages/client.ts";
import type { OutputTail } from "../../runtime/connection.ts";
import { type Answer, type Cluster, HOLD_MS, unlessSilent } from "../cluster.ts";
import { quoted } from "../text.ts";

const STREAMS: readonly OutputStream[] = ["stdout", "stderr"];

const NODE_TIMEOUT_MS = 3_000;
/** A follower waits through an agent's restart rather than lose output. */
const FOLLOWING_TIMEOUT_MS = 10_000;
const LOST_NODE_TIMEOUT_MS = 500;
const GONE_MS = 10_000;
/** An answer this small means that the end was reached. Otherwise a task that never stops printing is read for ever. */
const CAUGHT_UP_BYTES = 16 * 1024;

/** Where a piece of output comes from. */
export interface LogSource {
  readonly task: number;
  readonly attempt: number;
  readonly node: string;
}

export type LogEvent = LogSource &
  (
    | { readonly kind: "data"; readonly stream: OutputStream; readonly data: Uint8Array }
    /** Bytes that are left out here: the cap on output dropped them, or their node is gone. */
    | { readonly kind: "gap"; readonly stream: OutputStream; readonly bytes: number }
    /** The rest of what the task printed on this node cannot be had. */
    | { readonly kind: "missing"; readonly reason: string }
    /** Nothing more comes from this stay of the task. */
    | { readonly kind: "end" }
  );

export type Emit = (event: LogEvent) => Promise<void>;

export interface StayReadOptions {
  readonly cluster: Cluster;
  readonly follow: boolean;
  readonly emit: Emit;
  readonly signal?: AbortSignal;
  /** Nodes that were given up on, and until when, so that an array does not wait for them once per task. */
  readonly goneUntilMs: Map<string, number>;
}

type Offsets = Record<OutputStream, number>;
type Output = NonNullable<Answer<"OutputQuery">["output"]>;

function patienceFor({ follow, cluster }: StayReadOptions, stay: StayRecord): number {
  if (stay.phase === "silent") return LOST_NODE_TIMEOUT_MS;
  return Math.min(follow && stay.ending ? FOLLOWING_TIMEOUT_MS : NODE_TIMEOUT_MS, cluster.patienceMs);
}

async function pass(output: Output, offsets: Offsets, source: LogSource, emit: Emit): Promise<void> {
  for (const stream of STREAMS) {
    const { data, skippedBytes, nextOffset } = output[stream];
    if (skippedBytes > 0) await emit({ ...source, kind: "gap", stream, bytes: skippedBytes });
    if (data.length > 0) await emit({ ...source, kind: "data", stream, data });
    offsets[stream] = nextOffset;
  }
}

/** The part of a stored tail that has not been read from the node. */
function restOf(tail: OutputTail, offsets: Offsets): Output {
  const rest = (stream: OutputStream): Output[OutputStream] => {
    const { data, offset } = tail[stream];
    return {
      data: data.subarray(Math.max(0, offsets[stream] - offset)),
      skippedBytes: Math.max(0, offset - offsets[stream]),
      nextOffset: offset + data.length,
      ended: true,
    };
  };
  return { stdout: rest("stdout"), stderr: rest("stderr") };
}

/** Emits what the node has from `offsets` on. Gives the reason if the rest cannot be had from there. */
async function readFromNode(
  reading: StayReadOptions,
  id: StayId,
  source: LogSource,
  offsets: Offsets,
  current: () => StayRecord,
): Promise<string | undefined> {
  const { cluster, follow, emit, signal, goneUntilMs } = reading;
  const whom = `node ${quoted(source.node)}`;
  for (;;) {
    const stay = current();
    const withinMs = follow && !stay.ending ? HOLD_MS : 0;
    if (withinMs === 0 && performance.now() < (goneUntilMs.get(source.node) ?? 0)) return `${whom} does not answer`;
    const question = { type: "OutputQuery", stay: id, offsets: { ...offsets }, withinMs } as const;
    const options = { whom, holdMs: withinMs, patienceMs: patienceFor(reading, stay), signal };
    const answer = await cluster.ask(groups.bulk(source.node), question, options).catch(unlessSilent);
    if (!answer) {
      if (withinMs === 0) goneUntilMs.set(source.node, performance.now() + GONE_MS);
      continue;
    }
    goneUntilMs.delete(source.node);
    if (!answer.output) return `${whom} no longer has it`;
    await pass(answer.output, offsets, source, emit);
    const { stdout, stderr } = answer.output;
    const bytes = stdout.data.length + stderr.data.length;
    const isCaughtUp = withinMs === 0 && (stay.ending ? bytes === 0 : bytes < CAUGHT_UP_BYTES);
    if ((stdout.ended && stderr.ended) || isCaughtUp) return undefined;
  }
}

/** Emits the output of one stay: from its node, or else from the tail that was stored when it ended. */
export async function readStay(
  reading: StayReadOptions,
  id: StayId,
  node: string,
  current: () => StayRecord,
): Promise<void> {
  const { cluster, emit } = reading;
  const source: LogSource = { task: id.index, attempt: id.attempt, node };
  const offsets: Offsets = { stdout: 0, stderr: 0 };
  const reason = await readFromNode(reading, id, source, offsets, current);
  if (reason !== undefined) {
    const tail = await cluster.connection.readOutputTail(id);
    await (tail ? pass(restOf(tail, offsets), offsets, source, emit) : emit({ ...source, kind: "missing", reason }));
  }
  await emit({ ...source, kind: "end" });
}
