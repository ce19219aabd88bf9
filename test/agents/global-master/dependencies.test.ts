import { describe, expect, test } from "vitest";
import { play, Rig, submit } from "../support.ts";

describe("after", () => {
  const federation = { nodes: [{ cpu: 4 }], globalMasters: 2, queues: [{ name: "one" }, { name: "two" }] };

  test("a job starts when the last of its parents has succeeded, in whichever master's queue", async () => {
    const steps = [
      submit(0, "quick", { queue: "two", duration: "5s" }),
      submit(0, "slow", { queue: "one", duration: "100s" }),
      submit(0, "child", { queue: "two", duration: "1s", after: ["quick", "slow"] }),
      submit("200s", "late", { queue: "one", duration: "1s", after: ["child"] }),
    ];
    const { stays } = await play({ ...federation, steps });
    expect(stays("child")[0].started).toBeCloseTo(stays("slow")[0].ended, 1);
    expect(stays("late")[0].started).toBeCloseTo(200, 1);
  });

  test.each(["global-1", "global-2"])("it holds when %s dies in between", async (kill) => {
    const steps = [
      submit(0, "parent", { queue: "one", duration: "30s" }),
      submit(0, "child", { queue: "two", duration: "1s", after: ["parent"] }),
      { at: "20s", kill },
    ];
    const { stays } = await play({ ...federation, steps });
    expect(stays("child")[0].started).toBeGreaterThan(30);
    expect(stays("child")[0].started).toBeLessThan(35);
  });

  test("a failed parent cancels its descendants, and each says why", () => {
    const rig = new Rig();
    rig.addNode("n1");
    rig.submit("parent", { duration: "5s", exitCode: "1" });
    rig.submit("child", { duration: "1s", after: ["parent"] });
    rig.submit("grandchild", { duration: "1s", after: ["child"] });
    rig.pass(1);
    expect(rig.status("child").wait).toEqual({ kind: "after", jobs: ["parent"] });
    rig.pass(5);
    expect(["child", "grandchild"].map((id) => rig.status(id).job)).toMatchObject([
      { state: "cancelled", cancellation: "it was to run after job parent, which failed" },
      { state: "cancelled", cancellation: "it was to run after job child, which was cancelled" },
    ]);
    expect(rig.starts).toHaveLength(1);
  });
});
