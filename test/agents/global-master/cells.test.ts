import { describe, expect, test } from "vitest";
import { messagesIn, play, submit } from "../support.ts";

describe("cells", () => {
  const cells = ["a", "b", "c"].map((name) => ({ name, nodes: [{ count: 2, cpu: 2, labels: { site: name } }] }));

  test.each(["match", "negotiate"])("by %s, an array uses them all and a constraint picks one", async (placement) => {
    const steps = [
      submit("1s", "any", { count: 6, duration: "5s" }),
      submit("10s", "picky", { count: 6, duration: "5s", constraints: ["site = b"] }),
    ];
    const { stays } = await play({ cells, globalMasters: 2, policy: { placement }, steps });
    const cellsOf = (job) => [...new Set(stays(job).map(({ node }) => node[0]))].sort();
    expect([cellsOf("any"), cellsOf("picky")]).toEqual([["a", "b", "c"], ["b"]]);
  });

  test("an array's launches travel in one batch to each", async () => {
    const { messages } = await play({ cells, steps: [submit("1s", "x", { count: 12, duration: "5s" })] });
    expect(messages.LaunchRequest).toBe(3);
  });

  test("after the first, an update carries only the nodes that changed", async () => {
    const scenario = { nodes: [{ count: 50 }], steps: [submit("1s", "x", { duration: "5s" })] };
    const updates = messagesIn((await play(scenario, { trace: true })).trace, "CellUpdate").filter(
      ({ time }) => time > 1,
    );
    expect(Math.max(...updates.map(({ body }) => body.nodes.length))).toBe(1);
  });

  test("a master borrows from another's partition only when its own is full, and inherits it when that one dies", async () => {
    const borrowed = async (count, ...faults) => {
      const steps = [...faults, submit("20s", "x", { count, duration: "5s" })];
      return (await play({ nodes: [{ count: 4 }], globalMasters: 2, steps })).placement.repartitions;
    };
    expect([await borrowed(2), await borrowed(4), await borrowed(4, { at: "1s", kill: "global-2" })]).toEqual([
      0, 2, 0,
    ]);
  });
});
