import { expect, test } from "vitest";
import { timeoutsOf } from "../../../agents/common/timeouts.ts";

test.each([100, 2_000, 60_000])("with a heartbeat of %i ms, every lease ends before anyone counts on that", (ms) => {
  const { masterLeaseMs, takeoverMs, nodeLeaseMs, nodeLostMs, listenMs, cellLostMs } = timeoutsOf(ms);
  expect(masterLeaseMs).toBeLessThan(takeoverMs);
  expect(nodeLeaseMs).toBeLessThan(nodeLostMs);
  expect(masterLeaseMs + nodeLeaseMs).toBeLessThan(Math.min(listenMs, cellLostMs));
});
