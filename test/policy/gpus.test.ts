import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { GpuWorkload } from "../../policy/fragmentation.ts";
import { chooseDevices, withDevices } from "../../policy/gpus.ts";
import { amount, fits, nodeAt, SEEDED, specOf } from "./support.ts";

describe("GPUs", () => {
  const gpuNode = (gpuMillis, cpu = 0, labels = {}) => {
    const taken = { ...amount(cpu), countableMillis: { gpu: gpuMillis.reduce((sum, millis) => sum + millis) } };
    const capacity = { ...amount(16, 64), countableMillis: { gpu: 1000 * gpuMillis.length } };
    return nodeAt(cpu, 0, { capacity, counted: taken, requested: taken, gpuMillis, labels });
  };
  const task = (resources, constraints = []) => specOf({ resources, constraints }).task;

  test("a share must fit on one device, and a whole device must be unused", () => {
    const node = gpuNode([500, 400]);
    expect([0.6, 0.7, 1].map((gpu) => fits(node, { resources: { gpu } }))).toEqual([true, false, false]);
    expect([chooseDevices([0, 500, 400], 500), chooseDevices([0, 1, 0], 2000)]).toEqual([[1], [0, 2]]);
  });

  test("no device is ever given out past its whole", () => {
    const requests = fc.array(fc.oneof(fc.integer({ min: 1, max: 1000 }), fc.constantFrom(2000, 4000)));
    fc.assert(
      fc.property(requests, (all) => {
        let [taken, granted] = [[0, 0, 0, 0], 0];
        for (const asked of all) {
          const devices = chooseDevices(taken, asked);
          if (devices) [taken, granted] = [withDevices(taken, devices, asked), granted + asked];
        }
        expect(Math.max(...taken)).toBeLessThanOrEqual(1000);
        expect(taken.reduce((sum, millis) => sum + millis)).toBe(granted);
      }),
      SEEDED,
    );
  });

  test.each([
    ["breaks no whole device", task({ gpu: 1 }), task({ gpu: 0.4 }), gpuNode([500, 1000]), gpuNode([0, 1000])],
    ["strands no GPU without CPU", task({ cpu: 4, gpu: 1 }), task({ cpu: 6 }), gpuNode([0, 1000]), gpuNode([0, 0], 4)],
    [
      "leaves the model that others need",
      task({ gpu: 1 }, ["model = A10"]),
      task({ gpu: 1 }),
      gpuNode([0], 0, { model: "T4" }),
      gpuNode([0], 0, { model: "A10" }),
    ],
  ])("tight packing prefers the node where a task %s", (_, usual, next, better, worse) => {
    const workload = new GpuWorkload();
    workload.observe(usual, 10);
    const lossOn = workload.lossBy(next);
    expect(lossOn(better)).toBeLessThan(lossOn(worse));
  });
});
