import fc from "fast-check";
import { expect, test } from "vitest";
import { GOOGLE_MACHINES, OPENB_NODES } from "./samples.ts";
import { MIB, workloadFolder } from "./support.ts";

const { nodes, write, refusal } = workloadFolder();
const openb = { format: "openb", file: write("nodes.csv", OPENB_NODES) };
const google = { format: "google-2011", file: write("machines.csv", GOOGLE_MACHINES) };
const sizes = (list) =>
  list.nodes.map(({ capacity }) => `${capacity.cpuMillis / 1000}/${capacity.memoryBytes / 2 ** 30}`);

test("an openb list gives capacities, GPUs and the model label", async () => {
  expect(await nodes({ ...openb, labels: { rack: "r1" } })).toEqual({
    nodes: [
      { capacity: { cpuMillis: 32_000, memoryBytes: 1024 * MIB }, labels: { rack: "r1" } },
      {
        capacity: { cpuMillis: 64_000, memoryBytes: 2048 * MIB, countableMillis: { gpu: 8000 } },
        labels: { model: "V100", rack: "r1" },
      },
    ],
    skipped: ["1: the node has no CPU (nodes.csv:4)"],
  });
});

test("machine events give the machines that are up at one moment", async () => {
  const atStart = await nodes(google);
  expect(sizes(atStart)).toEqual(["4/4", "8/16", "2/4"]);
  expect(atStart.nodes[1].labels).toEqual({ platform: "p2" });
  expect(atStart.skipped).toEqual(["1: the machine's capacity is not recorded (machines.csv:4)"]);
  expect(sizes(await nodes({ ...google, at: "70s" }))).toEqual(["4/8", "2/4"]);
});

test("count resizes a list and keeps its proportions", async () => {
  expect(sizes(await nodes({ ...openb, count: 6 })).sort()).toEqual([
    ...Array(3).fill("32/1"),
    ...Array(3).fill("64/2"),
  ]);
});

test("a generated mix has each kind's share to within one node, in an order that the seed decides", async () => {
  const source = (weights, count) => ({
    format: "generate",
    count,
    mix: weights.map((weight, index) => ({ weight, resources: { cpu: index + 1 } })),
  });
  const weights = fc.array(fc.integer({ min: 1, max: 5000 }), { minLength: 1, maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(weights, fc.integer({ min: 1, max: 500 }), async (mix, count) => {
      const drawn = sizes(await nodes(source(mix, count)));
      expect(drawn).toHaveLength(count);
      for (const [index, weight] of mix.entries()) {
        const share = (count * weight) / mix.reduce((sum, other) => sum + other);
        expect(Math.abs(drawn.filter((size) => size === `${index + 1}/0`).length - share)).toBeLessThan(1);
      }
    }),
    { seed: 1, numRuns: 50 },
  );
  const [first, again, other] = await Promise.all([1, 1, 2].map((seed) => nodes(source([1, 1], 40), { seed })));
  expect(again).toEqual(first);
  expect(other).not.toEqual(first);
});

test("a list with no usable node, or a broken row, is refused", async () => {
  const listOf = (rows) => nodes({ format: "openb", file: write("bad.csv", `sn,cpu_milli,memory_mib,gpu\n${rows}`) });
  expect(await refusal(listOf("a,32.000,1,0"))).toBe('bad.csv:2: cpu_milli: "32.000" is not a whole number');
  expect((await listOf("a,1,1,0\nTotal,1,1,0")).skipped).toEqual(["1: the row is a spreadsheet's total (bad.csv:3)"]);
  expect(await refusal(listOf("a,0,1,0"))).toBe("bad.csv: has no usable node; the node has no CPU");
  expect(await refusal(listOf("a,1,1,0\nb,1,lots,0"))).toBe('bad.csv:3: memory_mib: "lots" is not a whole number');
});
