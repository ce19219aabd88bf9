import { expect, test } from "vitest";
import { play, submit } from "../../agents/support.ts";

test("a simulation names the jobs that no node could ever take", async () => {
  const steps = [
    submit(1, "big", { duration: "1s", resources: { cpu: 999 } }),
    submit(1, "picky", { duration: "1s", constraints: "disk = tape" }),
    submit(1, "fine", { duration: "1s" }),
  ];
  const { notes } = await play({ nodes: [{ count: 2 }], steps });
  expect(notes).toEqual([expect.stringMatching(/no node has the size and labels .* job big.*, nor of 1 more$/)]);
});
