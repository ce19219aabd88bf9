import { spawn } from "node:child_process";
import { chmodSync, mkdtempSync, readdirSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { removeFolder } from "./remove-folder.ts";

export const HAGGLE = fileURLToPath(new URL("../../dist/bin/haggle.js", import.meta.url));

/** Polls until `check` gives something truthy, and returns that. */
export async function until(check, what = String(check), timeoutMs = 30_000) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${typeof what === "function" ? what() : what}`);
    await sleep(50);
  }
}

/** The live processes whose environment has a variable that contains `text`. */
export function processesWith(text) {
  return readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry))
    .filter((pid) => {
      try {
        return readFileSync(`/proc/${pid}/environ`, "latin1").includes(text);
      } catch {
        return false;
      }
    })
    .map(Number);
}

function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (error.code !== "ESRCH") throw error;
  }
}

/** A program in a process group of its own, with all that it has printed so far. */
export class Running {
  stderr = "";
  hasEnded = false;
  chunks = [];

  constructor(argv, { env, cwd, input } = {}) {
    this.child = spawn(argv[0], argv.slice(1), { env, cwd, detached: true });
    this.pid = this.child.pid;
    this.child.stdin.on("error", () => {}).end(input);
    this.child.stdout.on("data", (chunk) => this.chunks.push(chunk));
    this.child.stderr.setEncoding("utf8").on("data", (text) => {
      this.stderr += text;
    });
    this.ended = new Promise((resolve, reject) => {
      this.child.on("error", reject).on("close", (code, signal) => {
        this.hasEnded = true;
        resolve({ code, signal, stdout: this.stdout, bytes: Buffer.concat(this.chunks), stderr: this.stderr });
      });
    });
  }

  get stdout() {
    return Buffer.concat(this.chunks).toString();
  }

  /** Waits until either stream has printed a match. */
  printed(pattern, timeoutMs) {
    const check = () => {
      const match = pattern.exec(this.stdout + this.stderr);
      if (!match && this.hasEnded) throw new Error(`ended without printing ${pattern}:\n${this.stderr}`);
      return match;
    };
    return until(check, () => `${pattern} in:\n${this.stderr}`, timeoutMs);
  }

  /** Signals the whole group, as a terminal does. */
  signal(name) {
    if (!this.hasEnded) signal(-this.pid, name);
  }

  kill(name = "SIGKILL") {
    this.signal(name);
    return this.ended;
  }
}

/** A HAGGLE_HOME and the processes that use it. Call `stop` when done. */
export class TestCluster {
  /** For the test's own files. Tasks of any user can write there. */
  folder = mkdtempSync(join(tmpdir(), "haggle-test-"));
  home = join(this.folder, "home");
  /** For the client library's `connect`. */
  options = { creds: join(this.home, "cluster.creds") };
  env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^HAGGLE_(?!NATS_SERVER)/.test(name))),
    HAGGLE_HOME: this.home,
  };
  /** The running `haggle dev`, if any. */
  dev;
  started = [];

  constructor() {
    chmodSync(this.folder, 0o1777);
  }

  /** Starts `haggle ARGS`. Options: `env` (added), `cwd`, `input`, `program`, and `prefix`, a command to run it under. */
  spawn(args, { env, prefix = [], program = HAGGLE, ...options } = {}) {
    const argv = [...prefix, process.execPath, program, ...args.map(String)];
    const running = new Running(argv, { cwd: this.folder, ...options, env: { ...this.env, ...env } });
    this.started.push(running);
    return running;
  }

  /** Runs `haggle ARGS` to its end: `{ code, stdout, bytes, stderr }`. */
  haggle(args, options) {
    return this.spawn(args, options).ended;
  }

  /** Runs `haggle COMMAND --json ARGS`, which must succeed, and parses what it prints. */
  async json([command, ...args], options) {
    const { code, stdout, stderr } = await this.haggle([command, "--json", ...args], options);
    if (code !== 0) throw new Error(`haggle ${command} exited ${code}: ${stderr}`);
    return JSON.parse(stdout);
  }

  /** Starts `haggle dev`, or starts it again, and waits until it takes work. */
  async startDev(args = [], options) {
    this.dev = this.spawn(["dev", "--port", "0", ...args], options);
    await this.dev.printed(/is ready/, 120_000);
    return this.dev;
  }

  /** Starts `haggle agent` in a process of its own, joined to this cluster. Its `printed(/is ready/)` tells when. */
  spawnAgent(args, options) {
    return this.spawn(["agent", ...args], options);
  }

  /** Starts an agent and waits until it can do its job. */
  async startAgent(args, options) {
    const agent = this.spawnAgent(args, options);
    await agent.printed(/is ready/, 60_000);
    return agent;
  }

  /** Ends every process of this cluster, tasks too, and removes its folder. */
  async stop() {
    if (this.dev && !this.dev.hasEnded) await Promise.race([this.dev.kill("SIGINT"), sleep(15_000, 0, { ref: false })]);
    await Promise.all(this.started.map((running) => running.kill()));
    for (const pid of processesWith(`${this.folder}/`)) signal(pid, "SIGKILL");
    await removeFolder(this.folder);
  }
}

async function started(cluster, start) {
  try {
    await start();
    return cluster;
  } catch (error) {
    await cluster.stop();
    throw error;
  }
}

/** `haggle dev ARGS` in a fresh HAGGLE_HOME, on a free port. */
export function startDev(args = []) {
  const cluster = new TestCluster();
  return started(cluster, () => cluster.startDev(args));
}

/** Masters and broker in one process, and each of `a-node-1`… in its own, as `cluster.nodes`. */
export function startWithNodeProcesses({ nodes = 3, cpu = 2, nodeArgs = [] } = {}) {
  const cluster = new TestCluster();
  return started(cluster, async () => {
    await cluster.startDev(["--nodes", 0]);
    const args = ["--role", "node", "--cell", "a", "--cpu", cpu, "--task-user", process.getuid(), ...nodeArgs];
    const names = Array.from({ length: nodes }, (_, index) => `a-node-${index + 1}`);
    cluster.nodes = await Promise.all(names.map((name) => cluster.startAgent([...args, "--name", name])));
  });
}
