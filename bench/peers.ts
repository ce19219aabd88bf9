import { execFileSync, spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { z } from "zod";
import { subjects } from "../protocol/wire/subjects.ts";
import { resolveEndpoint } from "../runtime/endpoint.ts";
import { createLogger } from "../runtime/log.ts";
import { Link } from "../runtime/nats/link.ts";
import { findProgram } from "../runtime/tasks/host/files.ts";
import { inLanes, rateOf, skipped } from "./measure.ts";

const PYTHON = "/usr/bin/python3";
const daskSchema = z.object({ launchRate: z.number(), noopRate: z.number(), singleMs: z.number() });
const slurmSchema = daskSchema.omit({ noopRate: true });

export function measureDask(launches: number, noops: number, singles: number): z.infer<typeof daskSchema> | undefined {
  if (spawnSync(PYTHON, ["-c", "import distributed"]).status !== 0)
    return skipped("Dask", "install python3-distributed");
  const script = fileURLToPath(new URL("../../bench/dask-peer.py", import.meta.url));
  const output = execFileSync(PYTHON, [script, `${launches}`, `${noops}`, `${singles}`], { stdio: "pipe" });
  return daskSchema.parse(JSON.parse(output.toString()));
}

export function measureSlurm(launches: number, singles: number): z.infer<typeof slurmSchema> | undefined {
  if (!["slurmctld", "slurmd", "sbatch", "munged", "ip"].every(findProgram)) {
    return skipped("Slurm", "install slurmctld, slurmd, slurm-client, munge and iproute2");
  }
  if (spawnSync("unshare", ["--net", "true"]).status !== 0) return skipped("Slurm", "it needs root");
  const script = fileURLToPath(new URL("slurm-peer.js", import.meta.url));
  const output = execFileSync("unshare", ["--net", process.execPath, script, `${launches}`, `${singles}`]);
  return slurmSchema.parse(JSON.parse(output.toString()));
}

export function measureXargs(launches: number): Promise<number> {
  return rateOf(launches, () => execFileSync("xargs", ["-P8", "-n1", "/bin/true"], { input: "x\n".repeat(launches) }));
}

/** Empty requests and replies through the running cluster's server, with `lanes` in flight. */
export async function measureBareNats(requests: number, lanes: number): Promise<number> {
  const logger = createLogger({ level: "error", format: "text" });
  const link = await Link.openPatiently(resolveEndpoint({}, "agent"), "bench", logger);
  const subject = subjects.message("agent", "bench");
  link.subscribe(subject, (request) => request.respond());
  try {
    return await rateOf(requests, () => inLanes(requests, lanes, () => link.nats.request(subject)));
  } finally {
    await link.close();
  }
}
