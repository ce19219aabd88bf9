import { execFileSync, fork, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import {
  chmodSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statfsSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { jobFileSchema } from "../../../protocol/spec/job-file.ts";
import { stayKey } from "../../../protocol/stay.ts";
import { realClock as clock } from "../../../runtime/clock.ts";
import { openMachine } from "../../../runtime/machine.ts";
import { attempt, readIfThere } from "../../../runtime/tasks/host/files.ts";
import { removeFolder } from "../../support/remove-folder.ts";

export const until = (check, timeout = 20_000) => vi.waitUntil(check, { timeout, interval: 10 });
const NO_COST = { bytes: 0, durationMs: 0, downtimeMs: 0 };
export const isRoot = process.getuid() === 0;

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "haggle-drivers-"));
  chmodSync(folder, 0o755);
  onTestFinished(() => removeFolder(folder));
  return folder;
}

export const canMount = isRoot && spawnSync("unshare", ["--mount", "true"]).status === 0;

/** A small file system of the test's own. */
export function smallDisk(options = "size=4m") {
  const path = temporaryFolder();
  execFileSync("mount", ["-t", "tmpfs", "-o", `mode=755,${options}`, "tmpfs", path]);
  onTestFinished(async () => {
    // So that a keeper which is left over exits.
    spawnSync("find", [path, "-mindepth", "1", "-delete"]);
    execFileSync("umount", ["--lazy", path]);
  });
  const filler = join(path, "filler");
  return {
    path,
    /** Leaves this much free. */
    fill(freeBytes = 0) {
      rmSync(filler, { force: true });
      const { bavail, bsize } = statfsSync(path);
      // A task may be writing too.
      attempt(() => writeFileSync(filler, Buffer.alloc(bavail * bsize - freeBytes)));
    },
    useUpInodes() {
      mkdirSync(filler, { recursive: true });
      for (let left = statfsSync(path).ffree; left > 0; left--) writeFileSync(join(filler, randomUUID()), "");
    },
    empty: () => rmSync(filler, { recursive: true }),
  };
}

let jobs = 0;

/** A first stay of a job that is written as in a job file. */
export function assign(jobFile) {
  const stay = { job: `j${process.pid}x${++jobs}`, index: 0, attempt: 1, move: 0 };
  return { stay, spec: jobFileSchema.parse(jobFile).spec.task, progressMs: 0 };
}

export function moved(assignment, moves = 1) {
  return { ...assignment, stay: { ...assignment.stay, move: assignment.stay.move + moves } };
}

/** Joins drivers within one process. `tamper` stands between them. */
class MemoryBulk {
  servers = new Map();
  tamper = (data, deliver) => deliver(data);

  async request(node, data) {
    const answer = this.servers.get(node);
    if (!answer) throw new Error("no responders");
    return Buffer.from(await this.tamper(Buffer.from(data), answer));
  }

  serve(node, answer) {
    this.servers.set(node, answer);
    return () => this.servers.delete(node);
  }
}

/** A machine with a listener that notes all that its driver says. */
export async function openNode({ stateDir = temporaryFolder(), open = openMachine, ...options } = {}) {
  const warnings = [];
  const warn = (text) => warnings.push(text);
  const machine = await open({
    stateDir,
    // An agent that comes back to a folder does so under the same name.
    nodeName: readIfThere(join(stateDir, "machine.json"))?.match(/"name": "(.*)"/)?.[1] ?? "n1",
    logger: { debug() {}, info() {}, warn, error: warn },
    clock,
    bulk: new MemoryBulk(),
    retentionMs: 3_600_000,
    limitMemory: true,
    ...options,
  });
  let isOpen = true;
  const { driver } = machine;
  const endings = new Map();
  const uses = new Map();
  const starts = [];
  const awaited = [];
  const problemsAtEnd = new Map();
  const attach = () =>
    new Promise((recovered) =>
      driver.attach({
        // The driver of 0.1.0 gives an ending, and no state.
        recovered: (stays) => recovered(stays.map((found) => ({ ending: found.state?.ending, ...found }))),
        started: (stay) => starts.push(stayKey(stay)),
        ended(stay, ending) {
          if (endings.has(stayKey(stay))) throw new Error(`${stayKey(stay)} ended twice`);
          endings.set(stayKey(stay), ending);
          problemsAtEnd.set(stayKey(stay), machine.describe().problems);
        },
        awaitsPhase: (_stay, phase) => awaited.push(phase),
        measured(measurements) {
          for (const { stay, use } of measurements) uses.set(stayKey(stay), use);
        },
      }),
    );
  const node = {
    machine,
    driver,
    stateDir,
    warnings,
    awaited,
    attach,
    recovered: await attach(),
    startsOf: ({ stay }) => starts.filter((key) => key === stayKey(stay)).length,
    started: (assignment) => until(() => node.startsOf(assignment)),
    endingOf: ({ stay }) => endings.get(stayKey(stay)),
    problemsAtEndOf: ({ stay }) => problemsAtEnd.get(stayKey(stay)),
    problems: () => machine.describe().problems ?? [],
    useOf: ({ stay }) => uses.get(stayKey(stay)),
    ended: (assignment) => until(() => node.endingOf(assignment)),
    taskFolders: () => readdirSync(join(stateDir, "tasks")),
    start(jobFile) {
      const assignment = assign(jobFile);
      driver.start(assignment);
      return assignment;
    },
    /** All that is stored so far. */
    async output({ stay }) {
      const offsets = { stdout: 0, stderr: 0 };
      const pieces = { stdout: [], stderr: [] };
      for (let more = true; more; ) {
        const output = await machine.readOutput(stay, offsets, 0);
        more = false;
        for (const [stream, { data, skippedBytes, nextOffset }] of Object.entries(output)) {
          if (skippedBytes > 0) pieces[stream].push(Buffer.from(`[${skippedBytes} skipped]`));
          pieces[stream].push(data);
          more ||= data.length > 1000 || skippedBytes > 0;
          offsets[stream] = nextOffset;
        }
      }
      return { stdout: Buffer.concat(pieces.stdout), stderr: Buffer.concat(pieces.stderr) };
    },
    text: async (assignment) => String((await node.output(assignment)).stdout),
    /** Waits until the output so far matches, and gives the match. */
    printed: (assignment, pattern) => until(async () => (await node.text(assignment)).match(pattern)),
    async run(jobFile) {
      const assignment = node.start(jobFile);
      return { assignment, ending: await node.ended(assignment), ...(await node.output(assignment)) };
    },
    prepare: (assignment) => new Promise((done) => driver.prepareArrival(assignment, done)),
    transfer: ({ stay }, ticket) => new Promise((done) => driver.transfer(stay, ticket, NO_COST, done)),
    async close() {
      isOpen = false;
      await machine.close();
    },
  };
  onTestFinished(async () => {
    if (!isOpen) return;
    await machine.stopAll(0);
    await machine.close();
  });
  return node;
}

export async function openPair(options = {}) {
  const bulk = new MemoryBulk();
  const source = await openNode({ ...options, bulk, nodeName: "source" });
  return { bulk, source, target: await openNode({ ...options, bulk, nodeName: "target" }) };
}

/** An agent in a process group of its own, which starts these stays and then holds their lease. */
export async function forkAgent(stateDir, assignments, { leaseMs = 60_000, ...options } = {}) {
  const child = fork(new URL("agent-process.mjs", import.meta.url), { detached: true, execArgv: [] });
  const exited = once(child, "exit");
  const kill = async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGKILL");
    await exited;
  };
  onTestFinished(kill);
  child.send({ options: { stateDir, ...options }, assignments, leaseMs });
  await once(child, "message");
  return { kill, freeze: () => child.kill("SIGSTOP") };
}

/** A task that notes its pid, and goes on to `then` once it is released. */
export function heldTask(then, job = {}) {
  const workdir = temporaryFolder();
  const command = `echo before; echo $$ >>pid; until [ -e go ]; do sleep 0.02; done; ${then}`;
  return {
    ...assign({ command, workdir, ...job }),
    pid: () => lineIn(join(workdir, "pid")),
    release: () => writeFileSync(join(workdir, "go"), ""),
  };
}

export const foundOf = (node, { stay }) => node.recovered.find(({ assignment }) => assignment.stay.job === stay.job);

/** How a task ended, before this agent came or since. */
export const endOf = async (node, task) => foundOf(node, task)?.ending ?? node.ended(task);

const SIGSTOP_BIT = 1n << 18n;

/** A shell that is caught in vfork waits for its stopped child, with its own SIGSTOP still pending. */
export function isStopped(pid) {
  const [, state, pending] = /State:\s(.).*ShdPnd:\s(\w+)/s.exec(readIfThere(`/proc/${pid}/status`) ?? "") ?? [];
  return state === "T" || (state === "D" && (BigInt(`0x${pending}`) & SIGSTOP_BIT) !== 0n);
}

export function isRunning(pid) {
  return /^\d+ \(.*\) [^Z]/.test(readIfThere(`/proc/${pid}/stat`) ?? "");
}

/** The living processes whose command line or environment holds `text`. */
export function processesWith(text, file = "cmdline") {
  const pids = readdirSync("/proc").map(Number).filter(Boolean);
  return pids.filter((pid) => readIfThere(`/proc/${pid}/${file}`)?.includes(text) && isRunning(pid));
}

export function keeperOf(stateDir) {
  return processesWith(`keeper/main.js\0${stateDir}\0`)[0];
}

export async function killKeeper(stateDir) {
  const keeper = keeperOf(stateDir);
  process.kill(keeper, "SIGKILL");
  await until(() => !isRunning(keeper));
}

/** Waits for a task to write a whole line to `path`. */
export async function lineIn(path) {
  await until(() => readIfThere(path)?.endsWith("\n"));
  return readFileSync(path, "utf8").trim();
}
