import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, expect, test } from "vitest";
import { axisOf, variantsOf } from "../../harness/report/variants.ts";
import { TestCluster } from "../support/cluster.ts";
import { HOSTILE_NAME, openPage } from "./support.ts";

const NAME = `</script>${HOSTILE_NAME}`;
const SCENARIO = {
  until: "2m",
  cluster: { cells: [{ name: "a", nodes: [{ count: 4, cpu: 2, memory: "4Gi" }] }] },
  policy: { rebalance: false },
  workload: [{ format: "generate", jobs: 1, every: "1s", count: 1, duration: { uniform: ["1s", "2s"] } }],
  steps: [
    { at: "0s", submit: { name: NAME, duration: "forever", resources: { memory: "1Gi" } } },
    { at: "10s", migrate: { job: NAME } },
    { at: "60s", submit: { name: "burst", count: 14, duration: "20s" } },
  ],
};
const FEWER_NODES = "cluster.cells.0.nodes.0.count=-50%";

const home = new TestCluster();
const pathOf = (name) => join(home.folder, name);
writeFileSync(pathOf("s.json"), JSON.stringify(SCENARIO));
afterAll(() => home.stop());

let plain, reported, comparison;
beforeAll(async () => {
  [plain, reported, comparison] = await Promise.all([
    home.json(["sim", "s.json"]),
    home.json(["sim", "s.json", "--report", "run.html"]),
    home.json(["compare", "s.json", "--vary", FEWER_NODES, "--seeds", 2, "--report", "both.html"]),
  ]);
});

test("writing a report prints no warning", async () => {
  expect(await home.haggle(["sim", "s.json", "--report", "quiet.html"])).toMatchObject({ code: 0, stderr: "" });
});

test("recording changes nothing in a run, and agrees with its summary", () => {
  for (const other of [reported, comparison.variants[0].runs[0]]) {
    expect({ ...other, wallSeconds: 0 }).toEqual({ ...plain, wallSeconds: 0 });
  }
  const [, json] = /id="data">(.*?)<\/script>/.exec(readFileSync(pathOf("run.html"), "utf8"));
  const { waits, runningTasks, waitingTasks, requested, movesBegun, frames } = JSON.parse(json).variants[0].recording;
  const { p50, p90, p99 } = plain.allocationMs;
  expect(waits).toMatchObject({ count: 16, p50, p90, p99 });
  // At 70 s, half of the burst has the seven free cores.
  expect([runningTasks[70], waitingTasks[70], requested.cpu[70]]).toEqual([8, 7, 1]);
  expect(movesBegun.flatMap((count, second) => (count > 0 ? [[second, count]] : []))).toEqual([[10, 1]]);
  const tasksAt = (ms) => frames.states[ms / frames.intervalMs - 1].reduce((sum, [, , tasks]) => sum + tasks, 0);
  expect([tasksAt(60_000), tasksAt(62_000), tasksAt(120_000)]).toEqual([1, 8, 1]);
});

test("compare gives each variant's runs, and their mean and range", () => {
  const { seeds, variants } = comparison;
  expect(seeds).toEqual([1, 2]);
  expect(variants).toMatchObject([
    { name: "as written", set: [], figures: { nodes: { mean: 4 } } },
    { name: "count=-50%", set: [FEWER_NODES], figures: { nodes: { mean: 2 } } },
  ]);
  const [min, max] = variants[0].runs.map(({ utilisation }) => utilisation.cpu).sort();
  expect(min).toBeLessThan(max);
  expect(variants[0].figures["utilisation.cpu"]).toEqual({ min, max, mean: expect.closeTo((min + max) / 2, 8) });
});

test("reports open from their one file, and show users' names as text", async (context) => {
  const { page, card, shows, troubles, urls } = await openPage(context);
  const files = ["run.html", "both.html"].map((name) => pathToFileURL(pathOf(name)).href);
  await page.goto(files[0]);
  await shows("Tasks succeeded", /15\s*of 16/);
  await shows("First moves", `${NAME}[0]`);
  await page.locator(".arc").waitFor({ state: "attached" });
  await page.getByLabel("Time", { exact: true }).fill("35");
  await shows("Cells and nodes", /at 1m10s.*super-tight 4/);
  await card("Use over time").locator(".plot").hover();
  await shows("Use over time", /CPU used \d+/);
  expect(await page.locator("img").count()).toBe(0);

  await page.goto(files[1]);
  await shows("Figures", /Nodes\s*4\s*2\s*-50%/);
  expect(await card("Node classes over time").count()).toBe(2);
  const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
  const light = await background();
  await page.getByLabel("Light or dark").click();
  await expect.poll(background).not.toBe(light);
  expect(troubles).toEqual([]);
  expect(urls).toEqual(files);
});

test("a wrong variant is refused before anything runs, and a report never replaces the scenario", async () => {
  const [wrong, replacing] = await Promise.all([
    home.haggle(["compare", "s.json", "--vary", "policy.packing=spread,tihgt"]),
    home.haggle(["sim", "s.json", "--report", "s.json"]),
  ]);
  expect(wrong).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("--vary policy.packing=tihgt") });
  expect(replacing.code).toBe(2);
  expect(JSON.parse(readFileSync(pathOf("s.json"), "utf8"))).toEqual(SCENARIO);
});

test("a file's own variants cross with --vary, and its figures head the table", async () => {
  const compare = { vary: { whole: [], halves: ["cluster.cells.0.split=2"] }, figures: ["nodes", "tasks.failed"] };
  writeFileSync(pathOf("own.json"), JSON.stringify({ ...SCENARIO, compare }));
  const { stdout } = await home.haggle(["compare", "own.json", "--vary", FEWER_NODES, "--seeds", 1]);
  expect(stdout.split("\n", 5).map((line) => line.split(/ {2,}/))).toEqual([
    ["", "Nodes", "Tasks failed"],
    ["whole", "4", "0"],
    ["whole, count=-50%", "2 [-50%]", "0"],
    ["halves", "4", "0"],
    ["halves, count=-50%", "2 [-50%]", "0"],
  ]);
});

test.for([
  [{}, "there is nothing to compare"],
  [{ vary: { a: [], b: "policy.packing=tihgt" } }, /wrong.json:1:\d+: compare.vary.*policy.packing=tihgt/],
  [{ vary: "seed=1,2", figures: "nodeShare.overload" }, 'did you mean "nodeShare.overloaded"?'],
])("the compare section %j is refused", async ([compare, problem]) => {
  writeFileSync(pathOf("wrong.json"), JSON.stringify({ ...SCENARIO, compare }));
  const { code, stderr } = await home.haggle(["compare", "wrong.json"]);
  expect(stderr).toMatch(problem);
  expect(code).toBe(2);
});

test("--vary splits at commas outside brackets, and crosses its flags", () => {
  const variants = variantsOf(["policy={order: fifo, packing: tight}, {order: smallest}", "a.0.count=8"].map(axisOf));
  expect(variants.map(({ overrides }) => overrides)).toEqual([
    ["policy={order: fifo, packing: tight}"],
    ["policy={order: fifo, packing: tight}", "a.0.count=8"],
    ["policy={order: smallest}"],
    ["policy={order: smallest}", "a.0.count=8"],
  ]);
  expect(() => axisOf("policy.order")).toThrow("PATH=VALUE,VALUE");
  expect(() => variantsOf(["a=1,2,3,4", "b=1,2,3,4"].map(axisOf))).toThrow("16 variants");
});
