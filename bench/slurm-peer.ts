import { type ChildProcess, execFileSync, spawn, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { median, repeat, timeMs } from "./measure.ts";

// Times Slurm on one node of 8 slots, and prints JSON: slurm-peer.js LAUNCHES SINGLES
// Its daemons listen on every address, so bench/peers.ts starts this in a network namespace.

const POLL_MS = 100;
const PATIENCE_MS = 300_000;

const [launches = 0, singles = 0] = process.argv.slice(2).map(Number);
const folder = mkdtempSync(join(tmpdir(), "haggle-slurm-"));
const inFolder = (name: string): string => join(folder, name);
const SETTINGS = {
  ClusterName: "bench",
  SlurmctldHost: `${hostname().split(".")[0]}(127.0.0.1)`,
  SlurmUser: "root",
  AuthInfo: `socket=${inFolder("munge.socket")}`,
  StateSaveLocation: inFolder("controller"),
  SlurmdSpoolDir: inFolder("worker"),
  SlurmctldPidFile: inFolder("controller.pid"),
  SlurmdPidFile: inFolder("worker.pid"),
  ProctrackType: "proctrack/pgid",
  MpiDefault: "none",
  SelectType: "select/cons_tres",
  SelectTypeParameters: "CR_CPU",
  // The machine has fewer cores than the configuration declares.
  SlurmdParameters: "config_overrides",
  // By default Slurm waits seconds between scheduling passes.
  SchedulerParameters: "sched_interval=1,sched_min_interval=0,batch_sched_delay=0",
  NodeName: "worker NodeAddr=127.0.0.1 CPUs=8",
  PartitionName: "all Nodes=worker Default=YES",
};

const daemons: ChildProcess[] = [];
const start = (program: string, ...args: string[]): number => daemons.push(spawn(program, args, { stdio: "ignore" }));
const ask = (program: string, ...args: string[]): string =>
  spawnSync(program, args, { encoding: "utf8" }).stdout.trim();

async function until(what: string, isSo: () => boolean): Promise<void> {
  for (const endMs = performance.now() + PATIENCE_MS; !isSo(); await sleep(POLL_MS)) {
    if (performance.now() > endMs || daemons.some(({ exitCode }) => exitCode !== null)) throw new Error(`no ${what}`);
  }
}

async function startSlurm(): Promise<void> {
  execFileSync("ip", ["link", "set", "lo", "up"]);
  // Name look-ups give no IPv4 address while the machine has none but 127.0.0.1.
  execFileSync("ip", ["address", "add", "127.0.0.2/8", "dev", "lo"]);
  chmodSync(folder, 0o755);
  process.env.SLURM_CONF = inFolder("slurm.conf");
  const lines = Object.entries(SETTINGS).map(([name, value]) => `${name}=${value}\n`);
  writeFileSync(process.env.SLURM_CONF, lines.join(""));
  writeFileSync(inFolder("munge.key"), randomBytes(64), { mode: 0o600 });
  const files = { "key-file": "munge.key", socket: "munge.socket", "pid-file": "munge.pid", "seed-file": "munge.seed" };
  start(
    "munged",
    "--foreground",
    "--force",
    ...Object.entries(files).map(([flag, name]) => `--${flag}=${inFolder(name)}`),
  );
  await until("munged", () => existsSync(inFolder("munge.socket")));
  start("slurmctld", "-D");
  start("slurmd", "-D", "-N", "worker");
  await until("idle Slurm node", () => ask("sinfo", "--noheader", "--format=%T") === "idle");
}

async function runArray(): Promise<void> {
  execFileSync("sbatch", ["--quiet", `--array=1-${launches}`, "--output=/dev/null", "--wrap=/bin/true"]);
  await until("end of the array", () => ask("squeue", "--noheader") === "");
}

try {
  await startSlurm();
  const launchRate = (1000 * launches) / (await timeMs(runArray));
  const completed = ask("squeue", "--noheader", "--array", "--states=completed").split("\n").length;
  if (completed !== launches) throw new Error(`Slurm completed ${completed} of ${launches} tasks`);
  const singleMs = median(await repeat(singles, () => timeMs(() => execFileSync("srun", ["--quiet", "/bin/true"]))));
  console.log(JSON.stringify({ launchRate, singleMs }));
} finally {
  for (const daemon of daemons.reverse()) if (daemon.kill()) await once(daemon, "exit");
  rmSync(folder, { recursive: true, force: true });
}
