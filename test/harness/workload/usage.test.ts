import { describe, expect, test } from "vitest";
import { SAVINGS } from "../../client/files/support.ts";
import { MIB, workloadFolder } from "./support.ts";

const { read, open, write } = workloadFolder();

describe("bitbrains", () => {
  const HEADER =
    "Timestamp [ms];CPU cores;CPU capacity provisioned [MHZ];CPU usage [MHZ];CPU usage [%];Memory capacity provisioned [KB];Memory usage [KB]";
  const fileOf = (...rows) => `${[HEADER, ...rows].join("\n").replaceAll(";", ";\t")}\n`;
  const VM = fileOf(
    "1000;2;5000;500;10;2048.0;1024.0",
    "1301;2;5000;0;0;2048.0;5.12E2",
    "1301;2;5000;5500;110;2048.0;0",
    "2199;0;0;0;0;0;0",
    "1900;4;10000;2500;25;4096;4096",
  );

  test("a VM asks for the most that it was given, and its readings are put on a grid of five minutes", async () => {
    const { specs, jobs } = await read("bitbrains", VM);
    expect(jobs).toEqual([["log", 0, [1500]]]);
    expect(specs[0].task.resources).toEqual({ cpuMillis: 4000, memoryBytes: 4 * MIB });
    const samples = specs[0].task.work.use.samples.map(({ cpuMillis, memoryBytes }) => [cpuMillis, memoryBytes / MIB]);
    expect(samples).toEqual([
      [200, 1],
      [2200, 0.5],
      [2200, 0.5],
      [1000, 4],
      [0, 0],
    ]);
  });

  test("gives the same job however the file was saved", async () => {
    const { arrivals } = await read("bitbrains", VM);
    for (const content of [VM.replaceAll(";\t", ","), ...Object.values(SAVINGS).map((save) => save(VM))]) {
      expect((await read("bitbrains", content)).arrivals).toEqual(arrivals);
    }
  });

  test("VMs arrive with their first readings, and those that never ran are counted", async () => {
    const files = { 1: fileOf("1600;1;1;1;1;1;1"), 2: VM, 3: fileOf(), 4: fileOf("1000;0;0;0;0;0;0") };
    for (const [name, text] of Object.entries(files)) write(`${name}.csv`, text);
    const { jobs, skipped } = await open({
      format: "bitbrains",
      file: Object.keys(files).map((name) => `${name}.csv`),
    });
    expect(jobs).toEqual([
      ["2.csv", 0, [1500]],
      ["1.csv", 600, [300]],
    ]);
    expect(skipped).toEqual(["1: the file has no samples (3.csv:1)", "1: the VM never had a core (4.csv:1)"]);
  });

  test.each([
    ["1300;two;1;1;1;1;1", /log:3: CPU cores: "two" is not a number/],
    ["1375661091000;1;1;1;1;1;1", /log:3: Timestamp \[ms\]: .* within a year/],
  ])("refuses the row %s", async (row, message) => {
    await expect(read("bitbrains", fileOf("1000;1;1;1;1;1;1", row))).rejects.toThrow(message);
  });
});

describe("inflateTo", () => {
  const names = Array.from({ length: 20 }, (_, index) => `p${index}`);
  const inflate = (inflateTo, context) => {
    write(
      "pods.csv",
      `name,cpu_milli,memory_mib,num_gpu,gpu_milli\n${names.map((name) => `${name},1000,1,1,500\n`).join("")}`,
    );
    return open({ format: "openb", file: "pods.csv", inflateTo }, { gpuMillis: 10_000, ...context });
  };

  test("plays every pod in an order that the seed decides, then draws more, 50 ms apart and for ever", async () => {
    const { jobs, specs } = await inflate("130%");
    const order = jobs.slice(0, 20).map(([name]) => name);
    expect(jobs.map(([, seconds]) => seconds)).toEqual(Array.from({ length: 26 }, (_, index) => (50 * index) / 1000));
    expect(order.toSorted()).toEqual(names.toSorted());
    expect(order).not.toEqual(names);
    expect(new Set(specs.map(({ name }) => name)).size).toBe(26);
    expect(specs.every(({ task }) => task.type === "service")).toBe(true);
    expect((await inflate("130%", { seed: 2 })).jobs).not.toEqual(jobs);
  });

  test("cuts a list that asks for more, and needs a cluster with GPUs", async () => {
    expect((await inflate("50%")).jobs).toHaveLength(10);
    await expect(inflate("130%", { gpuMillis: 0 })).rejects.toThrow(/inflateTo is a share of the cluster's GPUs/);
  });
});

describe("generated jobs", () => {
  const job = { format: "generate", jobs: 1, every: 0, duration: "24h" };
  const cpuOf = async (keys) =>
    (await open({ ...job, ...keys })).specs[0].task.work.use.samples.map(({ cpuMillis }) => cpuMillis);

  test("use swings and is noisy within the given bounds", async () => {
    const swinging = await cpuOf({ swing: { by: "20%", every: "24h" } });
    expect([0, 6, 12, 18].map((hour) => swinging[hour])).toEqual([1000, 1200, 1000, 800]);
    const noisy = await cpuOf({ noise: { by: "25%", every: "1m" } });
    expect(noisy).toHaveLength(1440);
    expect([Math.min(...noisy), Math.max(...noisy)]).toEqual([expect.closeTo(752, -1), expect.closeTo(1248, -1)]);
  });

  test("keys that cannot go together are refused", async () => {
    await expect(open({ ...job, opportunistic: true, autoSize: {} })).rejects.toThrow(
      /opportunistic: cannot go with autoSize/,
    );
  });
});
