import { expect, test, vi } from "vitest";
import { figureIn, readIfThere } from "../../../runtime/tasks/host/files.ts";
import { expectUnbrokenCount, guestImage, qemusOf } from "../../runtime/tasks/guest.ts";
import { until } from "../../support/cluster.ts";
import { startCluster } from "./support.ts";

vi.setConfig({ testTimeout: 150_000 });

const SOME_LINES_BYTES = 300;
const anonymousBytesOf = (pid) => 1024 * figureIn(readIfThere(`/proc/${pid}/status`), "RssAnon");

/** A guest that dirties memory, on the first of two nodes. A move takes about three seconds. */
async function startGuest(context) {
  const image = guestImage(context, { filledMiB: 28, dirtyMiBPerSecond: 4 });
  const cluster = await startCluster({ policy: { moveCost: "pre-copy", bandwidth: "16MB/s" } });
  const first = await cluster.startNode("first");
  const job = await cluster.submit({ vm: { image }, resources: { memory: "32Mi" }, dirtyRate: "4MiB/s" });
  const logs = cluster.follow(job);
  await logs.grows(SOME_LINES_BYTES);
  return { image, cluster, job, logs, first, second: await cluster.startNode("second") };
}

test("a guest moves by negotiation, counts on without a gap, and is adopted where it arrived", async (context) => {
  const { image, cluster, job, logs, second } = await startGuest(context);
  const { moves } = await cluster.json(["migrate", job]);
  expect(moves).toMatchObject([{ from: "first", to: "second" }]);
  const [{ predicted, measured }] = moves;
  console.info(`Predicted ${JSON.stringify(predicted)}, and QEMU measured ${JSON.stringify(measured)}.`);
  expect(measured.downtimeMs).toBeGreaterThan(0);
  // More than the 28 MiB that the guest filled, as pages went again after it rewrote them.
  for (const { bytes } of [predicted, measured]) expect(bytes).toBeGreaterThan(30 * 2 ** 20);
  await logs.printed(/moved to second/);
  await logs.grows(SOME_LINES_BYTES);
  const { stdout: trace } = await cluster.haggle(["trace", "--job", job]);
  expect(trace).toMatch(/first +-> second +TaskMigrationRequest/);

  const qemus = await until(() => qemusOf(image).length === 1 && qemusOf(image));
  await second.kill();
  await cluster.startNode("second");
  await logs.grows(10 * SOME_LINES_BYTES);
  await cluster.expectRunningOn(job, "second");
  expect(qemusOf(image)).toEqual(qemus);

  await cluster.haggle(["cancel", job]);
  expectUnbrokenCount((await logs.ended).stdout);
  await until(() => qemusOf(image).length === 0);
});

test("with the target killed in mid-move, the guest runs on at the source", async (context) => {
  const { image, cluster, job, logs, second } = await startGuest(context);
  const [qemu] = qemusOf(image);
  const migrate = cluster.spawn(["migrate", job]);
  await until(() => qemusOf(image).some((pid) => pid !== qemu && anonymousBytesOf(pid) > 24 * 2 ** 20));
  await second.kill();
  expect((await migrate.ended).code).toBe(1);
  await logs.grows(SOME_LINES_BYTES);
  await cluster.expectRunningOn(job, "first");
  expect(qemusOf(image)).toEqual([qemu]);
  expectUnbrokenCount(logs.stdout);
});
