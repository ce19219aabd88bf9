import { execFileSync } from "node:child_process";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { formatCost } from "../cli/output/moves.ts";
import type { JobFile } from "../client/index.ts";
import type { MoveCost } from "../protocol/stay.ts";
import { HAGGLE, withCluster } from "./cluster.ts";

const GUEST = fileURLToPath(new URL("../../examples/counter-guest.mjs", import.meta.url));
/** For a task to fill its memory or its folder, and for QEMU to sample it. */
const SETTLE_MS = 10_000;
const BETWEEN_MOVES_MS = 3_000;

/** Task 0 starts on n1 or n2, and task 1 on the other. */
const MOVES = [
  { task: 0, to: "n3", what: "the job's first" },
  { task: 1, to: "n5", what: "a sibling's first" },
  { task: 0, to: "n4", what: "from a new node" },
  { task: 0, to: "n3", what: "from a new node" },
  { task: 0, to: "n4", what: "a known link" },
  { task: 0, to: "n3", what: "a known link" },
];

function haggle(...args: string[]): string {
  return execFileSync(process.execPath, [HAGGLE, ...args], { encoding: "utf8" });
}

/** Each job has a cluster of its own, which has measured nothing yet. */
async function measure(title: string, file: JobFile): Promise<void> {
  await withCluster(["--nodes", "0"], async ({ client, start }) => {
    const startNodes = (...names: string[]): Promise<unknown> =>
      Promise.all(names.map((name) => start(HAGGLE, ["agent", "--role", "node", "--name", name])));
    await startNodes("n1", "n2");
    const job = await client.submit({ type: "service", count: 2, spread: "node", grace: "2s", ...file });
    while ((await job.status()).counts.running < 2) await sleep(100);
    await Promise.all([startNodes("n3", "n4", "n5"), sleep(SETTLE_MS)]);
    console.log(title);
    for (const { task, to, what } of MOVES) {
      const report = haggle("migrate", job.id, "--task", String(task), "--to", to, "--json");
      const { predicted, measured }: Record<"predicted" | "measured", MoveCost> = JSON.parse(report).moves[0];
      const ratio = (key: keyof MoveCost): string => (predicted[key] / measured[key]).toFixed(2);
      const costs = `predicted ${formatCost(predicted)}; measured ${formatCost(measured)}`;
      console.log(`  ${what.padEnd(18)} bytes ×${ratio("bytes")}, pause ×${ratio("downtimeMs")}: ${costs}`);
      await sleep(BETWEEN_MOVES_MS);
    }
    await job.cancel();
    await job.wait();
  });
}

/** What real moves were predicted to cost, over what they did cost, with the default policy. */
export async function moves(): Promise<void> {
  const checkpoint = { migration: "checkpoint", resources: { cpu: 0.2, memory: "64Mi" } } as const;
  await measure("300 KB, written on SIGTERM and removed at start", {
    ...checkpoint,
    command: `f=$HAGGLE_CHECKPOINT_DIR/state; rm -f $f
      trap 'head -c 300000 /dev/urandom > $f; exit' TERM; sleep 10000 & wait`,
  });
  await measure("200 MB, kept in the folder", {
    ...checkpoint,
    command: "f=$HAGGLE_CHECKPOINT_DIR/state; [ -e $f ] || head -c 200000000 /dev/zero > $f; exec sleep 10000",
  });
  const folder = mkdtempSync(join(tmpdir(), "haggle-guest-"));
  const image = join(folder, "guest.img");
  try {
    chmodSync(folder, 0o755);
    execFileSync(process.execPath, [GUEST, image, "60", "5"]);
    await measure("A VM of 256 MiB that fills 60 MiB, and rewrites 5 MiB/s", {
      vm: { image, readOnly: true },
      resources: { cpu: 0.2, memory: "256Mi" },
    });
  } finally {
    rmSync(folder, { recursive: true });
  }
}
