import { Cluster } from "../../client/cluster.ts";
import { keyOf } from "../../protocol/ledger/records.ts";
import { stayKey } from "../../protocol/stay.ts";
import { envelopeSchema } from "../../protocol/wire/envelope.ts";

export const CORE = { cpuMillis: 1000, memoryBytes: 0 };
export const NOTHING = { cpuMillis: 0, memoryBytes: 0 };

export function summary(fields = {}) {
  return {
    id: "job1",
    queue: "default",
    type: "batch",
    work: "true",
    needs: { resources: CORE, constraints: [], priority: "batch" },
    state: "running",
    count: 1,
    tasks: { pending: 0, running: 1, succeeded: 0, failed: 0, cancelled: 0 },
    submittedAtMs: 0,
    ...fields,
  };
}

export function nodeView(fields = {}) {
  const sums = { requested: NOTHING, used: NOTHING, counted: NOTHING, production: NOTHING, lasting: NOTHING };
  const capacity = { cpuMillis: 2000, memoryBytes: 2 ** 30 };
  return { name: "n1", cell: "a", state: "ready", labels: {}, capacity, tasks: 0, ...sums, ...fields };
}

/**
 * A cluster whose agents are the functions in `answers`, for the faults that a live one cannot stage on cue.
 * An answer of undefined is a lost message.
 */
export function scriptedCluster(answers, { patienceMs = 600 } = {}) {
  const world = { asked: [], notices: [], records: new Map(), tails: new Map(), writeFaults: [], forbid: undefined };
  let receive;
  const connection = {
    name: "client",
    servers: ["nats://scripted"],
    isConnected: () => true,
    findStoreFault: async () => undefined,
    onForbidden(listener) {
      world.forbid = listener;
    },
    bus: {
      listen(_, listener) {
        receive = listener;
      },
      send(envelope) {
        const { id, to, message } = envelopeSchema.parse(envelope);
        world.asked.push(envelope);
        setImmediate(() => {
          const answer = answers[message.type]?.(message, to);
          if (answer) receive(envelopeSchema.parse({ from: to, to: "client", id, message: answer }));
        });
      },
    },
    ledger: {
      write(record, expectedRevision, done) {
        const key = String(keyOf(record));
        const current = world.records.get(key);
        const isConflict = current && expectedRevision === 0;
        if (!isConflict) world.records.set(key, { revision: 1, record });
        const result = isConflict ? { status: "conflict", current } : { status: "written", revision: 1 };
        setImmediate(done, world.writeFaults.shift() ?? result);
      },
    },
    read: async (key) => world.records.get(String(key)),
    readOutputTail: async (stay) => world.tails.get(stayKey(stay)),
    close: async () => {},
  };
  return Object.assign(world, {
    cluster: new Cluster(connection, { patienceMs, onNotice: (text) => world.notices.push(text) }),
  });
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
