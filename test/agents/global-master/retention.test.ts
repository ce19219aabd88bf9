import { describe, expect, test } from "vitest";
import { ledgerKeys } from "../../../protocol/ledger/records.ts";
import { Rig, SERVICE } from "../support.ts";

describe("retention", () => {
  const rigWith = (retention) => {
    const rig = new Rig({ timing: { retention, heartbeat: "10s" } });
    rig.addNode("n1", { cores: 100 });
    return rig;
  };
  const rowsIn = ({ world }) =>
    world.ledger.read(ledgerKeys.journal("default")).reduce((sum, { record }) => sum + record.tasks.length, 0);

  test("erases old jobs and shrinks the journal, and a new master still knows the rest", () => {
    const rig = rigWith("2m");
    rig.submit("web", SERVICE);
    rig.submit("old", { count: "450", duration: "1s" });
    rig.pass(110);
    rig.submit("recent", { count: "5", duration: "1s" });
    expect(rowsIn(rig)).toBeGreaterThan(1200);
    rig.pass(60);
    expect(rowsIn(rig)).toBeLessThan(20);
    rig.start("startGlobalMaster", "global");
    rig.pass(10);
    expect(["web", "old", "recent"].map((id) => rig.status(id).job?.state)).toEqual([
      "running",
      undefined,
      "succeeded",
    ]);
    expect(rig.starts).toHaveLength(456);
  });

  test("loses no result and repeats no task, whenever in a clean-up the master is replaced", () => {
    const wereCompacted = [0, 1, 2, 4].map((ms) => {
      const rig = rigWith("10s");
      rig.submit("old", { count: "600", duration: "50ms" });
      rig.pass(9);
      rig.submit("recent", { count: "3", duration: "1s" });
      rig.submit("web", SERVICE);
      rig.pass(1.5);
      const isStored = () => rig.world.ledger.read(ledgerKeys.job("default", "old")).length > 0;
      for (let step = 0; step < 20_000 && isStored(); step++) rig.pass(0.0005);
      rig.pass(ms / 1000);
      const wasCompacted = rowsIn(rig) < 100;
      rig.start("startGlobalMaster", "global");
      rig.pass(1);
      expect(["web", "old", "recent"].map((id) => rig.status(id).job?.state)).toEqual([
        "running",
        undefined,
        "succeeded",
      ]);
      expect(rig.starts).toHaveLength(604);
      return wasCompacted;
    });
    expect([wereCompacted[0], wereCompacted.at(-1)]).toEqual([false, true]);
  });

  test("does not strand a job whose first parent is erased while it waits for the second", () => {
    const rig = rigWith("1m");
    rig.submit("quick", { duration: "1s" });
    rig.submit("slow", { duration: "5m" });
    rig.submit("child", { duration: "1s", after: ["quick", "slow"] });
    rig.pass(200);
    rig.start("startGlobalMaster", "global");
    rig.pass(110);
    expect(rig.status("child").job.state).toBe("succeeded");
  });

  test("does not give a job the results of an erased one with the same id", () => {
    const rig = rigWith("1m");
    rig.submit("keyed", { duration: "1s" });
    rig.pass(200);
    expect(rig.status("keyed").job).toBeUndefined();
    rig.submit("keyed", { duration: "20s" });
    rig.pass(5);
    rig.start("startGlobalMaster", "global");
    rig.pass(5);
    expect(rig.status("keyed").job?.state).toBe("running");
  });
});
