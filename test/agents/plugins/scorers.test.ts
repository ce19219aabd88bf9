import { expect, test } from "vitest";
import { defaultPlugins } from "../../../agents/plugins/registry/global-master.ts";
import { preferences } from "../../../agents/plugins/scorers/preferences.ts";
import { WEIGHTS } from "../../../agents/plugins/scorers/weights.ts";
import { withMasterPlugins } from "../../../harness/sim/roles.ts";
import { jobFileSchema } from "../../../protocol/spec/job-file.ts";
import { play, submit } from "../support.ts";

/** One node with the label `disk: ssd`, and three without. A scorer that is listed in the barrel needs no `extra`. */
async function nodesOf(job, ...extra) {
  const nodes = [
    { count: 3, cpu: 4 },
    { count: 1, cpu: 4, labels: { disk: "ssd" } },
  ];
  const roles = withMasterPlugins((context) => [...defaultPlugins(context), ...extra]);
  const { stays } = await play({ nodes, steps: [submit("5s", "job", { duration: "10s", ...job })] }, { roles });
  return stays("job")
    .map(({ node }) => node)
    .sort();
}

const towards = (name, weight) => ({ scorerFor: () => (node) => (node.view.name === name ? weight : 0) });

test("a scorer is a function of a job and a node", () => {
  const scorerFor = (file) => preferences().scorerFor(jobFileSchema.parse({ command: "true", ...file }));
  const score = scorerFor({ prefer: ["disk=ssd"] });
  expect(score({ view: { labels: { disk: "ssd" } } })).toBeGreaterThan(score({ view: { labels: {} } }));
  expect(scorerFor({})).toBeUndefined();
});

test("the least score overrules the packing policy, as far as there is room", async () => {
  expect(new Set(await nodesOf({ count: 4 })).size).toBe(4);
  const nodes = await nodesOf({ count: 5 }, towards("a-node-2", 1));
  expect(nodes).toHaveLength(5);
  expect(nodes.filter((node) => node === "a-node-2")).toHaveLength(4);
});

test("scores add up, so the weights decide between scorers", async () => {
  const job = { prefer: ["disk=ssd"] };
  expect(await nodesOf(job, towards("a-node-2", WEIGHTS.spread))).toEqual(["a-node-4"]);
  expect(await nodesOf(job, towards("a-node-2", 2 * WEIGHTS.preference))).toEqual(["a-node-2"]);
});
