import { expect, test } from "vitest";
import { JobHandle } from "../../client/job.ts";
import { stayKey } from "../../protocol/stay.ts";
import { collect, scriptedCluster, summary } from "./support.ts";

const bytes = (text) => new TextEncoder().encode(text);
const NO_CHUNK = { data: bytes(""), skippedBytes: 0, nextOffset: 0, ended: true };
const NO_TAIL = { data: bytes(""), offset: 0 };

function stay(attempt, move, node, cause) {
  const ending = cause && { cause, exitCode: cause === "exited" ? 0 : undefined, ranMs: 1 };
  return { attempt, move, cell: "a", node, phase: ending ? "ended" : "running", startedAtMs: 1, ending };
}

/** Each JobQuery gets the next list of stays, and the last ends the job. `serve` plays the nodes. */
function jobWith(histories, serve) {
  const world = scriptedCluster({
    JobQuery: () => {
      const state = histories.length === 1 ? "succeeded" : "running";
      const stays = histories.length === 1 ? histories[0] : histories.shift();
      const tasks = [{ job: "job1", index: 0, state, attempts: 1, failures: 0, stays }];
      return { type: "JobResponse", job: summary({ state }), tasks, more: false };
    },
    OutputQuery: ({ stay: id, offsets }) => serve(stayKey(id), offsets.stdout),
  });
  return Object.assign(world, { job: new JobHandle(world.cluster, summary()) });
}

function twoBytesOf(text, offset) {
  const data = bytes(text.slice(offset, offset + 2));
  const stdout = { data, skippedBytes: 0, nextOffset: offset + data.length, ended: offset + 2 >= text.length };
  return { type: "OutputResponse", output: { stdout, stderr: NO_CHUNK } };
}

async function shown(events) {
  const pieces = (await collect(events)).map((event) => {
    if (event.kind === "data") return new TextDecoder().decode(event.data);
    return { gap: `<${event.bytes} left out>`, missing: `<${event.reason}>`, end: "|" }[event.kind];
  });
  return pieces.join("");
}

test("output follows a task across a move and a retry, once and in order, though records repeat", async () => {
  const [first, second] = [stay(1, 0, "n1", "migrated"), stay(1, 1, "n2", "out-of-memory")];
  const texts = { "job1.0.1.0": "first", "job1.0.1.1": "second", "job1.0.2.0": "third" };
  const placing = { attempt: 2, move: 0, cell: "a", node: "n9", phase: "placing" };
  const { job } = jobWith(
    [
      [stay(1, 0, "n1")],
      [first, stay(1, 1, "n2")],
      [first, second],
      [first, second, placing],
      [first, second, stay(2, 0, "n3", "exited")],
    ],
    (key, offset) => twoBytesOf(texts[key], offset),
  );
  expect(await shown(job.logs({ follow: true }))).toBe("first|second|third|");
});

test.each([
  ["overlaps what was read", 1, "abcdefgh|"],
  ["starts after what was read", 6, "abcd<2 left out>gh|"],
])("when the node falls silent, the stored tail goes on from the same byte, if it %s", async (_, offset, expected) => {
  const text = "abcdefgh";
  const { job, tails } = jobWith([[stay(1, 0, "n1", "exited")]], (_key, at) =>
    at < 4 ? twoBytesOf(text, at) : undefined,
  );
  tails.set("job1.0.1.0", { stdout: { data: bytes(text.slice(offset)), offset }, stderr: NO_TAIL });
  expect(await shown(job.logs())).toBe(expected);
});

test("output that is nowhere is reported, and the next attempt is still read", async () => {
  const { job } = jobWith([[stay(1, 0, "n1", "lost"), stay(2, 0, "n2", "exited")]], (key, offset) =>
    key === "job1.0.2.0" ? twoBytesOf("ok", offset) : undefined,
  );
  expect(await shown(job.logs())).toBe("<node n1 does not answer>|ok|");
});

test("without follow, a task that prints without pause is read up to the present", async () => {
  const { job } = jobWith([[stay(1, 0, "n1")]], (_, offset) => twoBytesOf("x".repeat(offset + 10), offset));
  expect(await shown(job.logs())).toBe("xx|");
});

test("a reader that leaves stops the asking", async () => {
  const { job, asked } = jobWith(Array(10_000).fill([stay(1, 0, "n1")]), (_, offset) =>
    twoBytesOf("x".repeat(offset + 10), offset),
  );
  for await (const _ of job.logs({ follow: true })) break;
  const count = asked.length;
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(asked.length).toBe(count);
});

test("a task that the job does not have is refused", async () => {
  const { job } = jobWith([[]], () => undefined);
  await expect(collect(job.logs({ task: 3 }))).rejects.toThrow("job job1 has no task 3; its only task is 0");
});

test("an array's output comes in the order of its tasks, and a dead node is waited for once", async () => {
  const count = 60;
  const tasks = Array.from({ length: count }, (_, index) => {
    const stays = [stay(1, 0, index % 2 ? "dead" : "n1", "exited")];
    return { job: "job1", index, state: "succeeded", attempts: 1, failures: 0, stays };
  });
  const { cluster, asked } = scriptedCluster({
    JobQuery: () => ({ type: "JobResponse", job: summary({ count }), tasks, more: false }),
    OutputQuery: ({ stay: { index }, offsets }) =>
      index % 2 ? undefined : twoBytesOf(`task ${index}`, offsets.stdout),
  });
  const expected = tasks.map(({ index }) => (index % 2 ? "<node dead does not answer>|" : `task ${index}|`));
  expect(await shown(new JobHandle(cluster, summary()).logs())).toBe(expected.join(""));
  expect(asked.filter(({ message }) => message.stay?.index === count - 1)).toEqual([]);
});
