import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { connect } from "../../../client/index.ts";
import { subjects } from "../../../protocol/wire/subjects.ts";
import { resolveEndpoint } from "../../../runtime/endpoint.ts";
import { Link } from "../../../runtime/nats/link.ts";
import { processesWith, startDev, until } from "../../support/cluster.ts";
import { requires } from "../../support/requires.ts";

let cluster;
let client;
beforeAll(async () => {
  cluster = await startDev(["--nodes", 3, "--cpu", 4, "--memory", "1Gi"]);
  client = await connect(cluster.options);
}, 180_000);
afterAll(async () => {
  await client?.close();
  await cluster?.stop();
});

const sh = (script, ...flags) => ["run", ...flags, "--", "sh", "-c", script];
const stateOf = async (name) => (await (await client.job(name)).wait()).state;
/** A child, a grandchild in a session of its own, and one that ignores SIGTERM. */
const FAMILY = "sleep 600 & setsid sleep 600 & (trap '' TERM; sleep 600) & echo started; wait";
const markFor = (name) => `${cluster.folder}/${name}`;

describe.concurrent("run", () => {
  test("exits with the task's code, and keeps its two streams apart", async () => {
    const result = await cluster.haggle(sh("echo out; echo err >&2; exit 7"));
    expect(result).toMatchObject({ code: 7, stdout: "out\n", stderr: "err\n" });
  });

  test("gives back 3 MB of output unchanged, and so does logs", async () => {
    const bytes = randomBytes(3_000_000);
    writeFileSync(join(cluster.folder, "random"), bytes);
    const ran = await cluster.haggle(["run", "--name", "bytes", "--", "cat", "random"]);
    const logged = await cluster.haggle(["logs", "bytes"]);
    expect([ran.code, ran.bytes.equals(bytes), logged.code, logged.bytes.equals(bytes)]).toEqual([0, true, 0, true]);
  });

  test("runs in the caller's folder, and passes arguments and variables as they are", async () => {
    const words = ["a b", "'\"", "*", "$HOME", "x\ny", "", "--json", "é"];
    const { stdout } = await cluster.haggle([
      "run",
      "-e",
      "V=a=\nb",
      "sh",
      "-c",
      'printf "%s|" "$(pwd -P)" "$V" "$@"',
      "sh",
      ...words,
    ]);
    expect(stdout).toBe([realpathSync(cluster.folder), "a=\nb", ...words, ""].join("|"));
  });

  test("keeps the lines of an array whole, and says which tasks failed", async () => {
    const script = "printf begin-; sleep 0.2; echo $HAGGLE_TASK_INDEX; [ $HAGGLE_TASK_INDEX != 2 ] || exit 9";
    const { code, stdout, stderr } = await cluster.haggle(sh(script, "--count", 4, "--cpu", 0.1, "--prefix"));
    expect(stdout.trimEnd().split("\n").sort()).toEqual([0, 1, 2, 3].map((index) => `[${index}] begin-${index}`));
    expect(stderr).toMatch(/task 2 on a-node-\d exited with code 9\n.*failed: 3 succeeded, 1 failed\n$/);
    expect(code).toBe(9);
  });

  test("shows each attempt of a task that is retried", async () => {
    const { code, stdout, stderr } = await cluster.haggle(
      sh("echo $HAGGLE_ATTEMPT; [ $HAGGLE_ATTEMPT = 2 ]", "--retries", 1),
    );
    expect([code, stdout]).toEqual([0, "1\n2\n"]);
    expect(stderr).toContain("(attempt 2)");
  });

  test.each([
    [["--timeout", "300ms", "sleep", "60"], 143, /timed out/],
    [["no-such-command"], 127, /no-such-command/],
  ])("%j says why the task failed", async (args, exitCode, message) => {
    const { code, stderr } = await cluster.haggle(["run", ...args]);
    expect(stderr).toMatch(message);
    expect(code).toBe(exitCode);
  });

  test("says at once when no node could ever fit the task, and submits nothing", async () => {
    const { code, stderr } = await cluster.haggle(["run", "--name", "huge", "--cpu", 64, "true"]);
    expect(stderr).toMatch(/no node could ever fit .*asked 64 cpu, 4 in all/);
    expect(code).toBe(2);
    await expect(client.job("huge")).rejects.toThrow("no job has");
  });

  test("shows a progress bar for an array on a terminal", async (context) => {
    requires(context, spawnSync("script", ["--version"]).status === 0, "script, from util-linux");
    const prefix = ["sh", "-c", 'exec script -qec "$*" /dev/null', "sh"];
    const args = ["run", "--count", 3, "--cpu", 0.1, "--duration", "1s"];
    const { code, stdout } = await cluster.haggle(args, { prefix, env: { TERM: "xterm" } });
    expect(stdout).toMatch(/[█░]{24} \d+% {2}\d (running|pending|succeeded)/);
    expect(code).toBe(0);
  });
});

describe.concurrent("no process is left", () => {
  test("after cancel", async () => {
    const mark = markFor("cancel");
    await client.submit({ name: "family", command: FAMILY, env: { MARK: mark }, grace: "200ms" });
    await until(() => processesWith(mark).length >= 4);
    const { code, stdout } = await cluster.haggle(["cancel", "family"]);
    expect(processesWith(mark)).toEqual([]);
    expect(stdout).toContain("was cancelled");
    expect([code, (await cluster.haggle(["wait", "family"])).code]).toEqual([0, 1]);
  });

  test("after Ctrl-C on run", async () => {
    const mark = markFor("interrupt");
    const run = cluster.spawn(sh(FAMILY, "--name", "interrupted", "--env", `MARK=${mark}`, "--grace", "200ms"));
    await run.printed(/started/);
    expect((await run.kill("SIGINT")).code).toBe(130);
    expect(processesWith(mark)).toEqual([]);
    expect(await stateOf("interrupted")).toBe("cancelled");
  });

  test("after the reader of run's output has left", async () => {
    const prefix = ["sh", "-c", '"$@" | head -1', "sh"];
    const { stdout } = await cluster.haggle(sh("while sleep 0.05; do echo y; done", "--name", "piped"), { prefix });
    expect([stdout, await stateOf("piped")]).toEqual(["y\n", "cancelled"]);
  });
});

describe.concurrent("bad input", () => {
  test("a name with quotes, newlines, dots and stars stays text", async () => {
    const name = 'a.*.>\n"b" \x1b[2J';
    await cluster.haggle(["run", "--name", name, "true"]);
    expect(await cluster.json(["status", name])).toMatchObject({ name, state: "succeeded" });
    expect((await cluster.haggle(["jobs"])).stdout).toContain('a.*.>\\n"b" \\e[2J');
    await expect(client.job("*")).rejects.toThrow("no job has");
  });

  test("an unknown queue is named with its file and line", async () => {
    const { code, stderr } = await cluster.haggle(["submit", "-"], { input: "command: date\nqueue: defualt\n" });
    expect(stderr).toBe('haggle: <stdin>:2:8: queue: there is no queue defualt; did you mean "default"?\n');
    expect(code).toBe(2);
  });

  test("an undecodable message is counted and dropped, and the agents go on", async () => {
    const link = await Link.open(resolveEndpoint(cluster.options), "test");
    for (const to of ["a-node-1", "@queue/default", "@master/a"])
      link.publish(subjects.message("query", to), Buffer.from("\xc1junk"));
    await link.close();
    await cluster.dev.printed(/dropped a message/);
    const job = await client.submit({ command: "true", constraints: ["node = a-node-1"] });
    expect((await job.wait()).state).toBe("succeeded");
  });
});
