import { describe, expect, test } from "vitest";
import { play, submit } from "../support.ts";

describe("the short reserve", () => {
  const reserved = { nodes: [{ cpu: 4 }], policy: { shortReserve: "25%" } };

  test("lets a short job start at once in a cell full of long ones", async () => {
    const steps = [
      submit(0, "long", { count: 8, duration: "50s" }),
      submit("10s", "short", { duration: "1s", estimate: "1s" }),
    ];
    const { stays } = await play({ ...reserved, steps });
    expect(stays("long").filter(({ started }) => started < 50)).toHaveLength(3);
    expect(stays("short")[0].started).toBeCloseTo(10, 1);
  });

  test("does not keep out a job that needs the whole cell", async () => {
    const steps = [submit(0, "whole", { duration: "1s", resources: { cpu: 4 } })];
    expect((await play({ ...reserved, steps, until: "3m" })).tasks.succeeded).toBe(1);
  });
});
