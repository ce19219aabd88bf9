import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { applyReport, withLaunch } from "../../../agents/global-master/queue/task-history.ts";
import { isFinal, openStaysOf } from "../../../protocol/ledger/records.ts";
import { limits } from "../../../protocol/limits.ts";
import { SEEDED, specOf } from "../../policy/support.ts";

const NEW = { job: "j", index: 0, state: "pending", attempts: 0, failures: 0, stays: [] };
const COST = { bytes: 0, durationMs: 0, downtimeMs: 0 };
const nodeOf = (attempt, move) => `n${attempt}.${move}`;
const launched = (record) => withLaunch(record, "a", nodeOf(record.attempts + 1, 0));

/** `what` is a phase, an exit code or the cause of an ending. */
function reportOf(attempt, move, what) {
  const report = { stay: { job: "j", index: 0, attempt, move }, node: nodeOf(attempt, move), queue: "default" };
  if (["running", "silent", "absent"].includes(what)) return { ...report, phase: what };
  const ending = typeof what === "number" ? { cause: "exited", exitCode: what, ranMs: 1 } : { cause: what, ranMs: 1 };
  const to = { cell: "a", node: nodeOf(attempt, move + 1) };
  const departure = what === "migrated" ? { to, move: move + 1, forced: false, predicted: COST } : undefined;
  return { ...report, phase: "ended", ending, departure };
}

const stepOf = (spec, record, report) =>
  applyReport(record, reportOf(...report), { spec, isCancelled: false, cell: "a", wallMs: 0 });

function history(job, ...events) {
  const spec = specOf(job);
  const next = (record, event) => (event === "launch" ? launched(record) : stepOf(spec, record, event).record);
  return events.reduce(next, launched(NEW));
}

test.each(["preempted", "lost", "shutdown", "lease-expired"])("a task that ends as %s keeps its retries", (cause) => {
  expect(history({}, [1, 0, "running"], [1, 0, cause])).toMatchObject({ state: "pending", failures: 0 });
});

test.each([7, "timed-out", "out-of-memory", "start-failed"])("an ending with %s costs a retry", (what) => {
  expect(history({ retries: "1" }, [1, 0, what]).state).toBe("pending");
  expect(history({ retries: "1" }, [1, 0, what], "launch", [2, 0, what]).state).toBe("failed");
});

test("a stay that was given up still counts, until another is launched", () => {
  expect(history({}, [1, 0, "silent"], [1, 0, 0]).state).toBe("succeeded");
  expect(history({}, [1, 0, "silent"], "launch", [1, 0, 0]).state).toBe("pending");
});

test("a replaced stay that turns up running is to be stopped", () => {
  const { superseded } = stepOf(specOf(), history({}, [1, 0, "silent"], "launch"), [1, 0, "running"]);
  expect(superseded).toMatchObject([{ attempt: 1, node: nodeOf(1, 0) }]);
});

test("a move reads the same whichever of its nodes reports first", () => {
  const [source, target] = [
    [1, 0, "migrated"],
    [1, 1, "running"],
  ];
  expect(history({}, [1, 0, "running"], target, source)).toEqual(history({}, [1, 0, "running"], source, target));
});

test("a task that may run only once fails if it is lost, and runs if its launch never arrived", () => {
  const once = { onDisconnect: "wait" };
  expect(history(once, [1, 0, "running"], [1, 0, "silent"]).state).toBe("running");
  expect(history(once, [1, 0, "running"], [1, 0, "silent"], [1, 0, "absent"]).state).toBe("failed");
  expect(history(once, [1, 0, "silent"], [1, 0, "absent"]).state).toBe("pending");
});

test("a service that restarts for ever keeps a record of bounded size", () => {
  const runs = Array.from({ length: 100 }, (_, run) => [[run + 1, 0, 1], "launch"]);
  expect(history({ type: "service" }, ...runs.flat()).stays).toHaveLength(limits.pastStaysPerTask);
});

describe("under any reports in any order", () => {
  const what = fc.constantFrom("running", "running", "silent", "absent", "migrated", "preempted", 0, 1);
  const reports = fc.array(fc.tuple(fc.integer({ min: 1, max: 3 }), fc.nat(2), what, fc.boolean()), { size: "medium" });
  const specs = fc.constantFrom(
    ...["replace", "stop", "wait"].map((mode) => specOf({ onDisconnect: mode, retries: "1" })),
  );
  const always = (check) => {
    const run = (spec, events) => {
      let record = launched(NEW);
      for (const [attempt, move, what, launches] of events) {
        const report = [attempt, move, what];
        const after = stepOf(spec, record, report).record;
        check(record, after, () => stepOf(spec, after, report).record);
        record = launches && !isFinal(after.state) && openStaysOf(after).length === 0 ? launched(after) : after;
      }
    };
    fc.assert(fc.property(specs, reports, run), SEEDED);
  };

  test("a final state never changes", () => {
    always((before, after) => isFinal(before.state) && expect(after.state).toBe(before.state));
  });

  test("a report that comes twice changes nothing", () => {
    always((_, after, repeat) => expect(repeat()).toEqual(after));
  });

  test("a task has at most one open stay, and none once it is final", () => {
    always((_, after) => expect(openStaysOf(after).length).toBeLessThanOrEqual(isFinal(after.state) ? 0 : 1));
  });
});
