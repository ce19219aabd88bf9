import { expect, test } from "vitest";
import { describeEnd } from "../../cli/output/jobs.ts";
import { statusJson } from "../../cli/output/status-json.ts";
import { describeState, filledIn, jobInfoOf, jobStatusOf } from "../../client/status.ts";
import { toJson } from "../../client/text.ts";
import { readTasks } from "../../client/watch.ts";
import { collect, scriptedCluster, summary } from "./support.ts";

/** A job of which only the last task was ever launched. */
function jobOf(count) {
  const job = summary({ name: "a]\n\u202e", count, tasks: { ...summary().tasks, pending: count - 1, running: 1 } });
  const last = { job: job.id, index: count - 1, state: "running", attempts: 1, failures: 0, stays: [] };
  const world = scriptedCluster({
    JobQuery: ({ want }) => ({
      type: "JobResponse",
      job,
      tasks: want.limit > 0 ? [last] : [],
      more: false,
      cursor: "",
    }),
  });
  return { ...world, job, all: filledIn(job, [last], 0, count) };
}

test.each([undefined, 2])("a status in pieces is the JSON of the whole, with an indent of %s", async (indent) => {
  const { cluster, job, all } = jobOf(10_001);
  for (const [filter, tasks] of [
    [{}, all],
    [{ limit: 0 }, []],
    [{ limit: 5_001 }, all.slice(0, 5_001)],
    [{ from: 7, limit: 1 }, [all[7]]],
    [{ state: "running" }, all.slice(-1)],
    [{ state: "failed" }, []],
  ]) {
    const pieces = await collect(statusJson(readTasks(cluster, job, filter), indent));
    expect(pieces.join("")).toBe(`${toJson(jobStatusOf({ job, tasks }), indent)}\n`);
  }
});

test("the status of a million tasks begins before the rest are read", async () => {
  const job = summary({ count: 1_000_000 });
  const { cluster, asked } = scriptedCluster({
    JobQuery: () => ({ type: "JobResponse", job, tasks: [], more: false, cursor: "" }),
  });
  let text = "";
  for await (const piece of statusJson(readTasks(cluster, job))) {
    text += piece;
    if (text.includes('"index":0')) break;
  }
  expect(asked).toHaveLength(1);
  expect(text.length).toBeLessThan(1_000_000);
});

test("a replaced service names its successor, and is still cancelled to a program", () => {
  const job = summary({ type: "service", state: "cancelled", cancellation: "job job2 replaced it" });
  expect(describeState(job)).toBe("replaced by job job2");
  expect(describeEnd(job)).toBe("job job1 was replaced by job job2");
  expect(jobInfoOf(job).state).toBe("cancelled");
});
