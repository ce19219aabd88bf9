import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Client, connect, type JobFile } from "../client/index.ts";

export const HAGGLE = fileURLToPath(new URL("../bin/haggle.js", import.meta.url));

export interface Bench {
  readonly client: Client;
  readonly dev: ChildProcess;
  /** Starts a Node.js program that belongs to the cluster, and waits until it says that it is ready. */
  start(script: string, args: readonly string[]): Promise<ChildProcess>;
  /** Submits a job, and waits for it to succeed. */
  run(job: JobFile): Promise<void>;
}

/** `haggle dev` as users get it, in a home of its own. */
export async function withCluster(flags: readonly string[], measure: (bench: Bench) => Promise<void>): Promise<void> {
  const home = mkdtempSync(join(tmpdir(), "haggle-bench-"));
  process.env.HAGGLE_HOME = home;
  delete process.env.HAGGLE_SERVER;
  delete process.env.HAGGLE_CREDS;
  const children: ChildProcess[] = [];
  const start: Bench["start"] = (script, args) =>
    new Promise((resolve, reject) => {
      const child = spawn(process.execPath, [script, ...args], { stdio: ["ignore", "ignore", "pipe"] });
      let said = "";
      children.unshift(child);
      child.on("exit", () => reject(new Error(`${script} ended: ${said}`)));
      child.stderr.on("data", (data) => {
        said = (said + data).slice(-4_000);
        if (said.includes("is ready")) resolve(child);
      });
    });
  try {
    const dev = await start(HAGGLE, ["dev", "--port", "0", ...flags]);
    const client = await connect();
    const run: Bench["run"] = async (job) => {
      const { state } = await (await client.submit(job)).wait();
      if (state !== "succeeded") throw new Error(`a job of the benchmark has ${state}`);
    };
    await measure({ client, dev, start, run }).finally(() => client.close());
  } finally {
    for (const child of children) if (child.kill("SIGINT")) await once(child, "exit");
    rmSync(home, { recursive: true, force: true });
  }
}
