// Stands in for a node agent, in a process that a test can kill or freeze.
import { openMachine } from "../../../dist/runtime/machine.js";

process.once("message", async ({ options, assignments, leaseMs }) => {
  const after = (delayMs, action) => {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  };
  const { driver } = await openMachine({
    nodeName: "n1",
    logger: console,
    clock: { nowMs: () => performance.now(), wallMs: Date.now, after },
    retentionMs: 3_600_000,
    limitMemory: true,
    ...options,
  });
  driver.extendLease(leaseMs);
  setInterval(() => driver.extendLease(leaseMs), 50);
  driver.attach({
    recovered() {
      for (const assignment of assignments) driver.start(assignment);
      process.send("started");
    },
    started() {},
    ended() {},
    measured() {},
    awaitsPhase() {},
  });
});
