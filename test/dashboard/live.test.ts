import { join } from "node:path";
import { expect, test } from "vitest";
import { connect } from "../../client/index.ts";
import { TestCluster } from "../support/cluster.ts";
import { HOSTILE_NAME, openPage, startDashboard } from "./support.ts";

const DEV = ["--nodes", 3, "--cpu", 2, "--memory", "2Gi"];

test("the dashboard follows a cluster from its start, through jobs and a move, to its end", async (context) => {
  const { page, card, shows, troubles, urls } = await openPage(context);
  const cluster = new TestCluster();
  context.onTestFinished(() => cluster.stop());
  const { running, url } = await startDashboard(cluster);
  await page.goto(url);
  await page.getByText('Start one on this machine with "haggle dev"').waitFor();

  await cluster.startDev(DEV);
  await shows("Cells and nodes", "idle 3");
  await shows("Latest jobs", "haggle run -- echo hello");

  const client = await connect(cluster.options);
  context.onTestFinished(() => client.close());
  const on = (node) => [`node = ${node}`];
  const lasting = { type: "service", duration: "forever" };
  const [printer, , stuck] = await Promise.all([
    client.submit({ name: HOSTILE_NAME, command: ["echo", `said ${HOSTILE_NAME}`], constraints: on("a-node-1") }),
    client.submit({ name: "hog", ...lasting, resources: { cpu: 2 }, constraints: on("a-node-3") }),
    client.submit({ name: "stuck", duration: "1s", resources: { cpu: 3 } }),
  ]);
  await printer.wait();
  const full = page.locator('[data-node="a-node-3"]');
  await full.filter({ hasText: /super-tight\s*1 task\s*cpu\s*100%/ }).waitFor();
  await client.submit({ name: "web", ...lasting, resources: { cpu: 1, memory: "512Mi" } });
  await shows("Tasks running", /running2\s*1 waiting/);
  await shows("Allocation time", "the last 3 tasks");
  await shows("Queues", /default50%/);
  await full.click();
  await shows("Chosen node", "2 used and 2 requested, of 2");

  // A name and output that look like HTML stay text.
  await card("Latest jobs").getByRole("link", { name: HOSTILE_NAME }).click();
  await shows("Output", `said ${HOSTILE_NAME}`);
  expect(await page.locator("h1").innerText()).toContain(HOSTILE_NAME);
  expect(await page.locator("img").count()).toBe(0);

  await page.getByRole("link", { name: "Jobs", exact: true }).click();
  await page.getByLabel("Filter").fill("pending");
  await card("Jobs").getByRole("link", { name: "stuck" }).click();
  const why = await cluster.json(["why", stuck.id]);
  await shows("Why it waits", why.reason);
  const verdicts = await card("Why it waits").locator("td").allInnerTexts();
  expect(verdicts).toEqual(["never", why.nodes[0].reason, "a-node-1, a-node-2, a-node-3"]);

  await page.getByRole("link", { name: "Overview" }).click();
  const [{ node: source }] = (await cluster.json(["status", "web"])).tasks;
  const target = source === "a-node-1" ? "a-node-2" : "a-node-1";
  expect((await cluster.haggle(["migrate", "web", "--to", "a-node-3"])).code).toBe(1);
  const moved = cluster.haggle(["migrate", "web"]);
  await page.locator(".arc.moving").waitFor({ state: "attached" });
  expect((await moved).code).toBe(0);
  await shows("Latest moves", new RegExp(`${source} → ${target}.*done`));

  await card("Latest moves").getByRole("link", { name: "web[0]" }).click();
  await shows("Task 0", `${source} moved to ${target}`);
  await shows("Negotiation", "TaskHandoverResponse");
  expect(await page.locator('[data-tone="refuses"]').first().innerText()).toContain("asked 1 cpu, 0 free");
  expect(await page.getByTitle(`The score of ${target}`).last().innerText()).toMatch(/^\d/);

  // The page, the library and the command give the same notes, whichever task is asked for.
  const victim = await client.submit({ count: 2, duration: "1h", priority: "best-effort", constraints: on(source) });
  await expect.poll(async () => (await victim.status()).counts.running, { timeout: 10_000 }).toBe(2);
  await client.submit({ ...lasting, priority: "production", constraints: on(source) });
  await page.goto(`${url}#job=${victim.id}&task=1`);
  await page.getByRole("note").filter({ hasText: "stopped by preemption once" }).waitFor();
  const notes = ["its tasks were stopped by preemption once"];
  expect(await victim.status()).toMatchObject({ notes });
  expect(await cluster.json(["status", victim.id, "--task", 1])).toMatchObject({ notes });

  await cluster.dev.kill("SIGINT");
  await page.getByText("Disconnected, and trying again").waitFor();
  expect((await running.kill("SIGINT")).code).toBe(0);
  await page.getByText('Is "haggle dashboard" still running?').waitFor();

  expect(troubles).toEqual([]);
  expect(urls.filter((each) => !each.startsWith(url))).toEqual([]);
}, 120_000);

test("a viewer's credentials are enough, and a cluster that starts again is found again", async (context) => {
  const cluster = new TestCluster();
  context.onTestFinished(() => cluster.stop());
  await cluster.startDev(["--nodes", 1]);
  const { url } = await startDashboard(cluster, ["--creds", join(cluster.home, "viewer.creds")]);
  const ask = async (path) => (await fetch(new URL(path, url))).text();
  await cluster.haggle(["run", "--name", "hi", "--", "echo", "héllo"]);
  expect(JSON.parse(await ask("api/log?job=hi&task=0"))).toEqual({ kind: "stdout", text: "héllo\n" });
  expect(await ask("api/job?job=hi&task=1")).toContain("has no task 1");

  await cluster.dev.kill("SIGINT");
  await cluster.startDev(["--nodes", 2]);
  const nodeCount = async () => JSON.parse(await ask("api/overview"))?.tiles.length;
  await expect.poll(nodeCount, { timeout: 30_000 }).toBe(2);
});
