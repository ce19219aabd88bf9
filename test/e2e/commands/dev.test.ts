import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { processesWith, Running, startDev, TestCluster, until } from "../../support/cluster.ts";

test("three cells all run real tasks, a constraint picks one, and Ctrl-C leaves no process", async () => {
  const cluster = await startDev(["--cells", 3, "--nodes", 1, "--cpu", 1]);
  onTestFinished(() => cluster.stop());
  const where = ["--", "sh", "-c", "echo $HAGGLE_NODE; sleep 0.3"];
  const everywhere = await cluster.haggle(["run", "--count", 3, ...where]);
  expect(everywhere.stdout.split("\n").sort()).toEqual(["", "a-node-1", "b-node-1", "c-node-1"]);
  const constrained = await cluster.haggle(["run", "--count", 2, "--constraint", "cell = b", ...where]);
  expect(constrained.stdout).toBe("b-node-1\nb-node-1\n");

  const mark = `${cluster.folder}/mark`;
  await cluster.haggle([
    "run",
    "-d",
    "--count",
    3,
    "-e",
    `MARK=${mark}`,
    "sh",
    "-c",
    "setsid sleep 600 & sleep 600 & wait",
  ]);
  await until(() => processesWith(mark).length === 9);
  expect((await cluster.dev.kill("SIGINT")).code).toBe(0);
  expect(processesWith(`${cluster.folder}/`)).toEqual([]);
}, 180_000);

test("the tour of npm start runs an array and a service on several nodes, and shows their negotiation", async () => {
  const sandbox = new TestCluster();
  onTestFinished(() => sandbox.stop());
  const tour = fileURLToPath(new URL("../../../examples/tour.js", import.meta.url));
  const { code, stdout, stderr } = await new Running([process.execPath, tour], {
    env: { ...sandbox.env, TMPDIR: sandbox.folder },
  }).ended;
  expect(code, stderr).toBe(0);
  expect(new Set(stdout.match(/(?<=counted on )\S+/g)).size).toBeGreaterThan(1);
  expect(new Set(stdout.match(/(?<=^\d+ on )\S+/gm)).size).toBe(2);
  for (const type of ["GetCandidateNodesRequest", "TaskMigrationAcceptanceResponse", "TaskMigrationProcessRequest"]) {
    expect(stdout).toContain(type);
  }
  expect(processesWith(`${sandbox.folder}/`)).toEqual([]);
}, 180_000);
