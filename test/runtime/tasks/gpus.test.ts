import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { deviceList, watchGpus } from "../../../runtime/tasks/host/gpus.ts";
import { temporaryFolder, until } from "./support.ts";

afterEach(() => vi.unstubAllEnvs());

const OFTEN = { intervalMs: 20, timeoutMs: 20_000 };
const LOST = "Unable to determine the device handle for GPU0000:3B:00.0: Unknown Error";
const card = (index, name = "Tesla T4", uuid = `GPU-c${index}ffee`) => `echo '${index}, ${uuid}, ${name}'\n`;
const SPLIT = `if [ "$1" = -L ]; then cat <<END
GPU 0: NVIDIA A30 (UUID: GPU-c0ffee)
  MIG 1g.6gb      Device  0: (UUID: MIG-aa11)
  MIG 1g.6gb      Device  1: (UUID: MIG-bb22)
GPU 1: NVIDIA A30 (UUID: GPU-c1ffee)
END
exit; fi
${card(0, "NVIDIA A30")}${card(1, "NVIDIA A30")}`;

function install(script, visible = undefined) {
  const folder = temporaryFolder();
  vi.stubEnv("PATH", `${folder}:${process.env.PATH}`);
  vi.stubEnv("CUDA_VISIBLE_DEVICES", visible);
  const replace = (next) => {
    writeFileSync(join(folder, "next"), `#!/bin/sh\necho "$1" >>${folder}/calls\n${next}\n`, { mode: 0o755 });
    renameSync(join(folder, "next"), join(folder, "nvidia-smi"));
  };
  replace(script);
  return { replace, calls: () => readFileSync(join(folder, "calls"), "utf8").match(/--query/g).length };
}

async function watch(timing = undefined) {
  const seen = [];
  const gpus = await watchGpus(() => seen.push(gpus.current()), timing);
  onTestFinished(() => gpus.close());
  return { ...gpus, seen };
}

test.for([
  ["Tesla T4", "T4"],
  ["Tesla V100-SXM2-16GB", "V100"],
  ["NVIDIA A100-SXM4-80GB", "A100"],
  ["NVIDIA H100 80GB HBM3", "H100"],
  ["NVIDIA GH200 480GB", "GH200"],
  ["NVIDIA RTX A6000", "RTX A6000"],
  ["NVIDIA RTX PRO 6000 Blackwell Server Edition", "RTX PRO 6000"],
  ["NVIDIA GeForce GT 1030", "GT 1030"],
  ["Quadro 6000", "Quadro 6000"],
])("a %s has the model %s", async ([name, model]) => {
  install(card(0, name));
  expect((await watch()).current()).toEqual({ count: 1, model });
});

test.for([
  [`${card(0)}echo '${LOST}'\n${card(2)}exit 15`, LOST],
  [`${card(0)}${card(1, "[GPU requires reset]")}${card(2)}`, "GPU requires reset"],
])("the good cards beside a broken one are offered, by UUID", async ([script, cause]) => {
  install(script);
  expect((await watch()).current()).toEqual({ count: 2, model: "T4", notice: expect.stringContaining(cause) });
  expect(deviceList([0, 1])).toBe("GPU-c0ffee,GPU-c2ffee");
});

test.for([
  [undefined, "0,1,2"],
  ["2, 0", "2,0"],
  ["7,1,1", "1"],
  ["1,-1,2", "1"],
  ["GPU-c2,GPU-c0ffee", "GPU-c2ffee,GPU-c0ffee"],
  ["GPU-c", ""],
  ["MIG-unlisted", "MIG-unlisted"],
  ["NoDevFiles", ""],
  ["", ""],
])("with CUDA_VISIBLE_DEVICES=%s tasks get %j", async ([visible, expected]) => {
  install(card(0) + card(1) + card(2), visible);
  const { count } = (await watch()).current();
  expect(deviceList([...Array(count).keys()])).toBe(expected);
});

test.for([
  [undefined, "MIG-aa11,MIG-bb22,GPU-c1ffee", undefined],
  ["MIG-bb22", "MIG-bb22", "A30 1g.6gb"],
  ["0", "MIG-aa11,MIG-bb22", "A30 1g.6gb"],
  ["MIG-GPU-c0ffee/1/0", "MIG-GPU-c0ffee/1/0", "A30"],
  ["MIG-gone", "", undefined],
])("each MIG instance is a device, with CUDA_VISIBLE_DEVICES=%s", async ([visible, expected, model]) => {
  install(SPLIT, visible);
  const gpus = (await watch()).current();
  expect([deviceList([...Array(gpus.count).keys()]), gpus.model]).toEqual([expected, model]);
});

test("the tool without a driver is no problem, and cards that appear later are offered", async () => {
  const tool = install("echo 'NVIDIA-SMI has failed.'; exit 9");
  const gpus = await watch(OFTEN);
  expect(gpus.current()).toEqual({ count: 0, notice: expect.stringContaining("NVIDIA-SMI has failed") });
  tool.replace(card(1));
  await until(() => gpus.current().count === 1);
  tool.replace(card(0) + card(1));
  await until(() => gpus.current().count === 2);
  expect(deviceList([0, 1])).toBe("1,0");
});

test("a lost card is a problem until it returns, and the others keep their numbers", async () => {
  const tool = install(card(0) + card(1));
  const gpus = await watch(OFTEN);
  tool.replace(card(0, "Tesla T4", "GPU-c1ffee"));
  await until(() => gpus.seen.length === 1);
  expect(deviceList([1])).toBe("GPU-c1ffee");
  tool.replace(card(0) + card(1));
  await until(() => gpus.seen.length === 2);
  expect(gpus.seen).toEqual([
    { count: 2, model: "T4", problem: "GPU 0 cannot be used (nvidia-smi: no longer listed)" },
    { count: 2, model: "T4" },
  ]);
});

test("a MIG instance that is destroyed is a problem", async () => {
  const tool = install(SPLIT, "MIG-aa11");
  const gpus = await watch(OFTEN);
  tool.replace(SPLIT.replace(/^ +MIG.*\n/gm, ""));
  await until(() => gpus.current().problem?.startsWith("GPU MIG-aa11 cannot be used"));
});

test("a card that is split while it is offered is a problem, and is not offered twice", async () => {
  const tool = install(SPLIT.replace(/^ +MIG.*\n/gm, ""));
  const gpus = await watch(OFTEN);
  tool.replace(SPLIT);
  await until(() => gpus.seen.length > 0);
  expect(gpus.current()).toMatchObject({ count: 2, problem: "GPU 0 cannot be used (nvidia-smi: split with MIG)" });
});

test("a tool that hangs holds up no start, and is a problem only once cards were offered", async () => {
  const tool = install("exec sleep 60");
  const gpus = await watch({ intervalMs: 20, timeoutMs: 500 });
  expect(gpus.current()).toEqual({ count: 0, notice: expect.stringContaining("does not answer") });
  tool.replace(card(0));
  await until(() => gpus.current().count === 1);
  tool.replace("exec sleep 60");
  await until(() => gpus.current().problem?.includes("does not answer"));
  tool.replace(card(0));
  await until(() => !gpus.current().problem);
});

test("the nodes of one process share one query", async () => {
  const tool = install(card(0));
  const watches = await Promise.all(Array.from({ length: 200 }, () => watch()));
  expect([watches.at(-1).current().count, tool.calls()]).toEqual([1, 1]);
});
