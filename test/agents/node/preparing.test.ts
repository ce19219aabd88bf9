import { expect, test } from "vitest";
import { startNode } from "../../../agents/node/start.ts";
import { journey, play, SERVICE, submit } from "../support.ts";

const NODE = { cpu: 1 };
const altered = (target, changes) =>
  new Proxy(target, { get: (_, name) => changes[name] ?? target[name]?.bind?.(target) ?? target[name] });

/** Every stay is preparing for 20 s, as far as its node hears. */
const roles = {
  startNode(config, ports) {
    const { driver } = config.machine;
    const attach = (listener) =>
      driver.attach(altered(listener, { started: (stay) => ports.clock.after(20_000, () => listener.started(stay)) }));
    return startNode({ ...config, machine: altered(config.machine, { driver: altered(driver, { attach }) }) }, ports);
  },
};

const playSlowly = (steps) => play({ nodes: [NODE], until: "2m", steps }, { roles });
const service = submit("0s", "x", { ...SERVICE, migration: "live" });

test.each([{ migrate: { job: "x" } }, { drain: "a-node-1" }])(
  "a preparing stay moves by %o once it runs",
  async (step) => {
    const { attempts } = await playSlowly([service, { at: "2s", addNode: NODE }, { at: "5s", ...step }]);
    expect(attempts.map(({ node }) => node)).toEqual(["a-node-1", "a-node-2"]);
    expect(Math.floor(attempts[1].started - attempts[0].started)).toBe(20);
  },
);

test("a preparing stay holds its room, and is stopped without waiting", async () => {
  const { stays } = await playSlowly([service, submit("2s", "next", { duration: "1s" }), { at: "5s", cancel: "x" }]);
  expect(journey(stays("x"))).toEqual(["a-node-1 cancelled"]);
  expect(stays("next")[0].started).toBeCloseTo(5, 0);
});

test("a preparing stay that is preempted gives way at once, instead of waiting to move", async () => {
  const urgent = { duration: "1s", priority: "production", constraints: ["node == a-node-1"] };
  const { stays } = await playSlowly([service, { at: "2s", addNode: NODE }, submit("5s", "urgent", urgent)]);
  expect(stays("x")[0].outcome).toBe("preempted");
  expect(stays("urgent")[0].started).toBeLessThan(10);
});

test("a preparing stay is moved, not evicted, when its node shrinks", async () => {
  const steps = [
    submit("0s", "x", { ...SERVICE, count: 2, migration: "live" }),
    { at: "2s", addNode: NODE },
    { at: "15s", change: { node: "a-node-1", cpu: 1 } },
  ];
  const { stays } = await play({ nodes: [{ cpu: 2 }], until: "2m", steps }, { roles });
  expect(journey(stays("x")).sort()).toEqual(["a-node-1 migrated", "a-node-1 running", "a-node-2 running"]);
});
