import { expect, test } from "vitest";
import { startNode } from "../../../agents/node/start.ts";
import { journey, messagesIn, play, SERVICE, submit } from "../support.ts";

const playWith = (pluginOf, steps, options = {}) =>
  play(
    { nodes: [{ cpu: 1 }], until: "1m", steps },
    { ...options, roles: { startNode: (config, ports) => startNode(config, ports, (node) => [pluginOf(node)]) } },
  );

test("a plugin sees the effect of each action before it chooses the next", async () => {
  const seen = [];
  const halver = (node) => ({
    *onAdmitted(stay) {
      seen.push(node.view.used.cpuMillis);
      yield { type: "adjust", stay: stay.id, change: { use: { cpuMillis: 500, memoryBytes: 0 } } };
      seen.push(node.view.used.cpuMillis);
    },
  });
  await playWith(halver, [submit("0s", "x", { duration: "1s" })]);
  expect(seen).toEqual([1000, 500]);
});

test("the first stop gives a stay's ending its cause and its detail, cut to size", async () => {
  const stopper = () => ({
    onAdmitted: ({ id }) =>
      id.attempt > 1
        ? undefined
        : [
            { type: "stop", stay: id, reason: "unhealthy", detail: "x".repeat(1000) },
            { type: "stop", stay: id, reason: "evicted", detail: "too late" },
          ],
  });
  // The simulation rightly objects to a stop without a cause.
  const { trace } = await playWith(stopper, [submit("0s", "x", SERVICE)], { trace: true, mayFail: true });
  const reports = messagesIn(trace, "NodeUpdate").flatMap(({ body }) => body.stays.map(({ report }) => report));
  expect(reports.find(({ ending }) => ending).ending).toMatchObject({
    cause: "unhealthy",
    detail: `${"x".repeat(300)}…`,
  });
});

test("a plugin's timer can move a task, and the plugin hears where it went", async () => {
  const results = [];
  const done = (result) => void results.push(result);
  const mover = (node) => ({
    onAdmitted({ id }) {
      if (id.move === 0) node.after(5_000, () => [{ type: "move", stay: id, options: {}, done }]);
    },
  });
  const steps = [submit("0s", "x", { duration: "20s", migration: "live" }), { at: "2s", addNode: { cpu: 1 } }];
  const { attempts } = await playWith(mover, steps);
  expect(journey(attempts)).toEqual(["a-node-1 migrated", "a-node-2 succeeded"]);
  expect(results).toMatchObject([{ from: "a-node-1", to: "a-node-2" }]);
});
