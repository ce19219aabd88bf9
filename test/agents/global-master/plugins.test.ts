import { expect, test } from "vitest";
import { withMasterPlugins } from "../../../harness/sim/roles.ts";
import { play, submit } from "../support.ts";

async function staysWith(pluginOf, count) {
  const roles = withMasterPlugins((context) => [pluginOf(context)]);
  const steps = [submit("5s", "job", { count, duration: "10s" })];
  const { stays, violations } = await play({ nodes: [{ count: 2, cpu: 4 }], steps }, { roles });
  expect(violations).toEqual([]);
  return stays("job");
}

test("a gate limits how many of a job's tasks run at once", async () => {
  const gate = (job) => ({ count: 1, indexes: [0, 1, 2], detail: "one at a time", versions: [job] });
  const stays = await staysWith(() => ({ gate }), 3);
  const starts = stays.map(({ started }) => Math.floor(started)).sort((left, right) => left - right);
  expect(starts).toEqual([5, 15, 25]);
});

test("a claimed job runs where its plugin proposes, and proposals beyond its tasks are dropped", async () => {
  const plugin = (context) => ({
    claims: () => true,
    onJobLoaded(job) {
      const [node] = context.cluster.nodesWhere(({ name }) => name === "a-node-2");
      context.after(1_000, () => Array(4).fill({ type: "launch", job, node }));
    },
  });
  const stays = await staysWith(plugin, 2);
  expect(stays.map(({ node, started }) => `${node} ${Math.floor(started)}`)).toEqual(["a-node-2 6", "a-node-2 6"]);
});
