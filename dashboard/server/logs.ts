import { StringDecoder } from "node:string_decoder";
import { stripVTControlCharacters } from "node:util";
import type { Cluster } from "../../client/cluster.ts";
import { copyOutput } from "../../client/output/job.ts";
import type { LogEvent } from "../../client/output/stay.ts";
import type { JobRef } from "../../protocol/spec/job.ts";
import { formatBytes } from "../../protocol/units.ts";
import type { LogPiece } from "../views.ts";

/** Sends a task's output as text, across its moves and retries, until the task ends or `signal` aborts. */
export function followLog(
  cluster: Cluster,
  job: JobRef,
  task: number,
  signal: AbortSignal,
  send: (piece: LogPiece) => Promise<void>,
): Promise<void> {
  const decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };
  let hasOutput = false;
  let isNewStay = false;
  const emit = async (event: LogEvent): Promise<void> => {
    if (event.kind === "end") {
      isNewStay = hasOutput;
      return;
    }
    if (isNewStay) await send({ kind: "note", text: `attempt ${event.attempt}, on ${event.node}` });
    [hasOutput, isNewStay] = [true, false];
    if (event.kind === "gap") return send({ kind: "note", text: `${formatBytes(event.bytes)} left out` });
    if (event.kind === "missing") return send({ kind: "note", text: `the rest is missing: ${event.reason}` });
    return send({ kind: event.stream, text: stripVTControlCharacters(decoders[event.stream].write(event.data)) });
  };
  return copyOutput(cluster, job, { task, follow: true, signal }, emit);
}
