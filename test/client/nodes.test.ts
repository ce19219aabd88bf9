import { describe, expect, test } from "vitest";
import { removeNode } from "../../client/nodes.ts";
import { scriptedCluster } from "./support.ts";

/** Each cell gives its statuses in turn, and then is silent. */
function removeAmong(statuses) {
  const cells = Object.keys(statuses).map((name) => ({ name }));
  const answers = {
    ClusterQuery: () => ({ type: "ClusterResponse", cells, queues: [], globalMasters: [] }),
    RemoveNodeCommand(_, to) {
      const status = statuses[to.split("/")[1]].shift();
      return status && { type: "RemoveNodeResponse", status };
    },
  };
  return removeNode(scriptedCluster(answers, { patienceMs: 400 }).cluster, "n1");
}

describe("removing a node", () => {
  test.each([
    ["is down", []],
    ["has a live node of that name", ["alive"]],
  ])("works while another cell %s", async (_, other) => {
    const own = ["removing", "absent"];
    await removeAmong({ a: other, b: own });
    expect(own).toEqual([]);
  });

  test("names the silent cell if no other knows the node", async () => {
    await expect(removeAmong({ a: ["absent"], b: [] })).rejects.toThrow("the master of cell b did not answer");
  });

  test("is refused for a live node, though another cell is down", async () => {
    await expect(removeAmong({ a: [], b: ["alive"] })).rejects.toThrow("still answers");
  });
});
