import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { findNatsServer } from "../../../runtime/server/find.ts";
import { Running, TestCluster } from "../../support/cluster.ts";
import { CHECKOUT } from "./lab.ts";

/** Every Node.js process of the tour takes this machine for another system. */
async function tourOn(platform, env) {
  const sandbox = new TestCluster();
  onTestFinished(() => sandbox.stop());
  const pretence = encodeURIComponent(`Object.defineProperty(process, "platform", { value: "${platform}" })`);
  const { code, stdout, stderr } = await new Running([process.execPath, join(CHECKOUT, "examples/tour.js")], {
    env: { ...sandbox.env, NODE_OPTIONS: `--import=data:text/javascript,${pretence}`, ...env },
  }).ended;
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toContain("TaskMigrationAcceptanceResponse");
  return stdout + stderr;
}

test("off Linux the tour runs synthetic tasks, and says why", async () => {
  const output = await tourOn("darwin", { HAGGLE_NATS_SERVER: await findNatsServer(console.error) });
  expect(output).toMatch(/need a Linux node.*6 succeeded.*haggle migrate web/s);
}, 180_000);

test("without a nats-server the tour says how to get one, and shows the simulator", async () => {
  const output = await tourOn("darwin", { HAGGLE_NATS_SERVER: "", PATH: "/nowhere" });
  expect(output).toContain("brew install nats-server");
  expect(output).toMatch(/shows the simulator.*Moves +1 completed/s);
}, 180_000);
