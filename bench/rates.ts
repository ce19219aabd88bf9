import { execFileSync } from "node:child_process";
import { HAGGLE, withCluster } from "./cluster.ts";
import { inLanes, median, percentile, rateOf, repeat, report, timeMs } from "./measure.ts";
import { measureBareNats, measureDask, measureSlurm, measureXargs } from "./peers.ts";

const LAUNCHES = 1_000;
const NOOPS = 3_000;
const SINGLES = 300;
const JOBS = 1_000;
const LANES = 50;
const STARTS = 21;

/** Two nodes of four cores, as Dask has two workers of four threads. */
export async function rates(): Promise<void> {
  const dask = measureDask(LAUNCHES, NOOPS, SINGLES);
  // At its rate, a tenth of the launches is enough.
  const slurm = measureSlurm(LAUNCHES / 10, SINGLES / 10);
  const xargs = await measureXargs(LAUNCHES);
  await withCluster(["--nodes", "2", "--cpu", "4"], async ({ run }) => {
    const launchRate = await rateOf(LAUNCHES, () => run({ command: ["/bin/true"], count: LAUNCHES }));
    report("Launches of /bin/true, 8 slots", launchRate, "/s", {
      Dask: dask?.launchRate,
      xargs,
      Slurm: slurm?.launchRate,
    });

    const onSlots = await rateOf(NOOPS, () => run({ duration: "0s", count: NOOPS }));
    report("No-op tasks, 8 slots", onSlots, "/s", { Dask: dask?.noopRate });
    // Dask queues more tasks on a worker than it has threads. A smaller CPU request lets Haggle do the same.
    const small = await rateOf(10 * NOOPS, () => run({ duration: "0s", count: 10 * NOOPS, resources: { cpu: 0.01 } }));
    report("No-op tasks of 0.01 cpu, 8 cores", small, "/s", { Dask: dask?.noopRate });

    const singlesMs = await repeat(SINGLES, () => timeMs(() => run({ duration: "0s" })));
    report("One no-op job, submit to result: median", median(singlesMs), "ms", { Dask: dask?.singleMs });
    report("One no-op job, submit to result: p99", percentile(singlesMs, 0.99), "ms");

    const commandsMs = await repeat(SINGLES / 10, () => timeMs(() => run({ command: ["/bin/true"] })));
    report("One /bin/true, submit to result: median", median(commandsMs), "ms", { "Slurm's srun": slurm?.singleMs });

    const nats = await measureBareNats(20 * JOBS, LANES);
    const jobRate = await rateOf(JOBS, () =>
      inLanes(JOBS, LANES, () => run({ duration: "0s", resources: { cpu: 0.1 } })),
    );
    report(`Single-task jobs, ${LANES} at a time`, jobRate, "/s", { "bare NATS requests": nats });
    const quality = { rank: 0.8, missProbability: 0.01 };
    // So small that both nodes have room, and make an offer for each task.
    const negotiated = { duration: "0s", count: NOOPS, resources: { cpu: 0.002 }, quality };
    report("Full negotiations among 2 nodes", await rateOf(NOOPS, () => run(negotiated)), "/s", {
      "bare NATS requests": nats,
    });

    await reportStartUp();
  });
}

async function reportStartUp(): Promise<void> {
  // Extra certificates slow every start of Node.js alike, which would flatter the ratio.
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  const startMs = (...args: string[]): Promise<number> => timeMs(() => execFileSync(process.execPath, args, { env }));
  // Interleave the runs, so that a slow period of the machine affects all three alike.
  const rounds = await repeat(STARTS, async () => ({
    bare: await startMs("-e", ""),
    help: await startMs(HAGGLE, "--help"),
    nodes: await startMs(HAGGLE, "nodes"),
  }));
  const medianMs = (command: "bare" | "help" | "nodes"): number => median(rounds.map((round) => round[command]));
  const bare = { "bare node": medianMs("bare") };
  report("haggle --help", medianMs("help"), "ms", bare);
  report("haggle nodes, with its connection and answer", medianMs("nodes"), "ms", bare);
}
