import { groups } from "../../protocol/addresses.ts";
import type { OutputStream } from "../../protocol/messages/client.ts";
import type { StayRecord } from "../../protocol/records.ts";
import type { StayId } from "../../protocol/stay.ts";
import type { OutputTail } from "../../runtime/connection.ts";
import { type Answer, type Cluster, HOLD_MS, unlessSilent } from "../cluster.ts";
import { quoted } from "../text.ts";

const STREAMS: readonly OutputStream[] = ["stdout", "stderr"];

const NODE_PATIENCE_MS = 3_000;
/** Whoever follows a task would rather wait out an agent's restart than lose some of its output. */
const FOLLOWING_PATIENCE_MS = 10_000;
const LOST_NODE_PATIENCE_MS = 500;
/** An answer this small held all that there was. Without it, a task that prints without pause is read for ever. */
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

export interface Reading {
  readonly cluster: Cluster;
  readonly follow: boolean;
  readonly emit: Emit;
  readonly signal?: AbortSignal;
  /** Nodes that did not answer, so that an array does not wait for them once per task. */
  readonly silentNodes: Set<string>;
}

type Offsets = Record<OutputStream, number>;
type Output = NonNullable<Answer<"OutputQuery">["output"]>;

function patienceFor(reading: Reading, node: string, stay: StayRecord): number {
  if (stay.phase === "silent" || reading.silentNodes.has(node)) return LOST_NODE_PATIENCE_MS;
  return Math.min(reading.follow ? FOLLOWING_PATIENCE_MS : NODE_PATIENCE_MS, reading.cluster.patienceMs);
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

/** Emits the output of one stay: from its node, or else from the tail that was stored when it ended. */
export async function readStay(reading: Reading, id: StayId, node: string, current: () => StayRecord): Promise<void> {
  const { cluster, follow, emit, signal, silentNodes } = reading;
  const source: LogSource = { task: id.index, attempt: id.attempt, node };
  const offsets: Offsets = { stdout: 0, stderr: 0 };
  for (;;) {
    const stay = current();
    const withinMs = follow && !stay.ending ? HOLD_MS : 0;
    const answer = await cluster
      .ask(
        groups.bulk(node),
        { type: "OutputQuery", stay: id, offsets: { ...offsets }, withinMs },
        { whom: `node ${quoted(node)}`, holdMs: withinMs, patienceMs: patienceFor(reading, node, stay), signal },
      )
      .catch(unlessSilent);
    if (answer) silentNodes.delete(node);
    else silentNodes.add(node);
    const output = answer?.output;
    if (!output) {
      if (!answer && follow && !stay.ending) continue;
      const tail = await cluster.connection.readOutputTail(id);
      const reason = `node ${quoted(node)} ${answer ? "no longer has it" : "does not answer"}`;
      await (tail ? pass(restOf(tail, offsets), offsets, source, emit) : emit({ ...source, kind: "missing", reason }));
      break;
    }
    await pass(output, offsets, source, emit);
    if (output.stdout.ended && output.stderr.ended) break;
    const bytes = output.stdout.data.length + output.stderr.data.length;
    if (withinMs === 0 && (stay.ending ? bytes === 0 : bytes < CAUGHT_UP_BYTES)) break;
  }
  await emit({ ...source, kind: "end" });
}
