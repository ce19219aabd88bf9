import { z } from "zod";
import type { Versions } from "../compat/versions.ts";
import type { Work } from "../spec/job.ts";
import type { TaskId } from "../stay.ts";
import type { Envelope, Message, MessageType } from "./envelope.ts";

const TRACE_FORMAT_VERSION = 1;

/** One message, live or simulated. A trace file holds one per line, as JSON. */
export const traceRecordSchema = z.object({
  version: z.literal(TRACE_FORMAT_VERSION),
  /** When it arrived, in seconds: since 1970 by the receiver's clock, or since the start of a simulation. */
  time: z.number(),
  type: z.string(),
  from: z.string(),
  /** The agent that got it, even if it was sent to a group. */
  to: z.string(),
  id: z.string().optional(),
  /** The jobs and tasks that it is about. */
  about: z.array(z.object({ job: z.string(), index: z.number().optional() })),
  /** Only a simulation knows of messages that never arrived. */
  lost: z.boolean().optional(),
  /** The message without its type, and without anything that may be a secret. */
  body: z.record(z.string(), z.unknown()),
});
export type TraceRecord = z.infer<typeof traceRecordSchema>;

export const TRACE_VERSIONS: Versions<TraceRecord> = { schema: traceRecordSchema, upgraders: [] };

const ROUTINE_TYPES: ReadonlySet<string> = new Set<MessageType>([
  "Heartbeat",
  "HeartbeatResponse",
  "NodeReport",
  "BrokerGossip",
  "NodeUpdate",
  "CellUpdate",
  "DemandUpdate",
  "UsageReport",
  "PenaltyUpdate",
]);

/** Routine messages, such as heartbeats, that an idle cluster sends too. */
export function isRoutine({ type, about }: Pick<TraceRecord, "type" | "about">): boolean {
  return about.length === 0 && ROUTINE_TYPES.has(type);
}

function tasksIn(message: Message): readonly (TaskId | { job: string; index?: undefined })[] {
  switch (message.type) {
    case "TaskMigrationProcessRequest":
      return [message.assignment.stay];
    case "NodeUpdate":
      return message.stays.map(({ report }) => report.stay);
    case "CellUpdate":
      return [...message.reports, ...message.refusals].map(({ stay }) => stay);
    case "LaunchRequest":
      return message.launches.map(({ index }) => ({ job: message.job, index }));
    case "ReportsRecorded":
      return [...message.ended, ...message.departing];
    case "PreemptionResponse":
      return [{ job: message.job }, ...message.victims];
    default:
      if ("bid" in message) return [message.bid.task];
      if ("stay" in message) return [message.stay];
      if ("task" in message) return [message.task];
      return "job" in message && typeof message.job === "string" ? [{ job: message.job }] : [];
  }
}

function withoutSecrets(work: Work): Work {
  if (work.kind === "synthetic") return { ...work, use: undefined };
  if (work.kind === "vm") return work;
  return { ...work, env: Object.fromEntries(Object.keys(work.env).map((name) => [name, "(hidden)"])) };
}

function redact(message: Message): Record<string, unknown> {
  switch (message.type) {
    case "LaunchRequest":
      return { ...message, spec: { ...message.spec, work: withoutSecrets(message.spec.work) } };
    case "TaskMigrationProcessRequest": {
      const { spec } = message.assignment;
      return { ...message, assignment: { ...message.assignment, spec: { ...spec, work: withoutSecrets(spec.work) } } };
    }
    case "TaskMigrationProcessConfirmationResponse":
      return { ...message, reservation: undefined, reserved: message.reservation !== undefined };
    case "GetCandidateNodesResponse":
      return { ...message, candidates: message.candidates.map((each) => ({ ...each, node: each.node.name })) };
    default:
      return "token" in message ? { ...message, token: undefined } : { ...message };
  }
}

export function toTraceRecord({ from, id, message }: Envelope, receiver: string, timeMs: number): TraceRecord {
  const { type: _, ...body } = redact(message);
  return {
    version: TRACE_FORMAT_VERSION,
    time: Math.round(timeMs * 1000) / 1e6,
    type: message.type,
    from,
    to: receiver,
    id,
    about: tasksIn(message).map(({ job, index }) => ({ job, index })),
    body,
  };
}
