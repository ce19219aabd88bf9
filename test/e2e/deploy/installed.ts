import { chmodSync, copyFileSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { findNatsServer } from "../../../runtime/server/find.ts";
import { findProgram } from "../../../runtime/tasks/host/files.ts";
import { Running } from "../../support/cluster.ts";
import { SYSTEM_PATH, succeeded } from "./lab.ts";

const NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];

/** Uses the package in `project`'s node_modules, as a user who is not root. `cluster` ends what this starts. */
export async function useInstalled(cluster, project) {
  const home = join(project, "home");
  mkdirSync(home);
  chmodSync(home, 0o777);
  const found = await findNatsServer(console.error);
  const server = join(project, "nats-server");
  copyFileSync(findProgram(found) ?? found, server);
  const env = { PATH: `${dirname(process.execPath)}:${SYSTEM_PATH}`, HOME: home, HAGGLE_NATS_SERVER: server };
  const start = (...argv) => {
    const running = new Running([...(process.getuid() === 0 ? NOBODY : []), ...argv], { cwd: home, env });
    cluster.started.push(running);
    return running;
  };
  const haggle = (...args) => start(join(project, "node_modules/.bin/haggle"), ...args);

  const dev = haggle("dev", "--port", "0");
  const scenario = join(project, "node_modules/haggle/scenarios/hello.yaml");
  const summary = JSON.parse(await succeeded(haggle("sim", scenario, "--json", "--report", "report.html")));
  expect(summary.tasks.succeeded).toBe(5);
  await dev.printed(/is ready/, 120_000);
  const dashboard = haggle("dashboard", "--port", "0");
  expect(Number(await succeeded(haggle("run", "--", "id", "-u")))).toBeGreaterThan(0);

  const [url] = await dashboard.printed(/http:\/\/\S+/);
  const page = await (await fetch(url)).text();
  expect(page).toMatch(/<title>Haggle<.*<script>.{10000}/s);

  const program = `import { connect } from "haggle";
    const client = await connect();
    console.log((await client.nodes()).length);
    await client.close();`;
  expect(await succeeded(start("node", "--input-type=module", "--eval", program))).toBe("3\n");
  await Promise.all([dashboard.kill("SIGINT"), dev.kill("SIGINT")]);
}
