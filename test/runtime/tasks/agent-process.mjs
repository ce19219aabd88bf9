// Stands in for a node agent, in a process that a test can kill or freeze.
import { realClock } from "../../../dist/runtime/clock.js";
import { openMachine } from "../../../dist/runtime/machine.js";

process.once("message", async ({ options, assignments, leaseMs }) => {
  const { driver } = await openMachine({
    nodeName: "n1",
    logger: console,
    clock: realClock,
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
