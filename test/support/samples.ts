import { jobFileSchema } from "../../protocol/spec/job-file.ts";

export const queueRecord = (name, position = 0) => ({ kind: "queue", name, position });
export const journalRecord = (queue, writeId) => ({ kind: "journal", queue, writeId, jobs: [], tasks: [] });
export const cancelRecord = (queue, job) => ({ kind: "cancel", queue, job });

export function jobRecord(id, fields = {}) {
  const { spec } = jobFileSchema.parse({ command: ["true"], ...fields });
  return { kind: "job", job: { id, submittedAtMs: 1, after: [], spec } };
}

export const heartbeat = (to, beat = 1, from = "sender") => ({ from, to, message: { type: "Heartbeat", beat } });

export const write = (ledger, record, expected) => new Promise((done) => ledger.write(record, expected, done));

/** A watch that keeps what it is told, in order. */
export function recordingWatch(ledger, prefix) {
  const seen = [];
  const cancel = ledger.watch(prefix, {
    entry: (entry) => seen.push(entry),
    unreadable: (entry) => seen.push(entry),
    replaced: () => seen.push("replaced"),
    caughtUp: () => seen.push("caught up"),
  });
  return { seen, cancel, isCaughtUp: () => seen.includes("caught up") };
}
