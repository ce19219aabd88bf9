import { randomBytes } from "node:crypto";
import { chmodSync, mkdirSync, readdirSync, rmdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { stayKey } from "../../../protocol/stay.ts";
import { readIfThere } from "../../../runtime/tasks/host/files.ts";
import { requires } from "../../support/requires.ts";
import { assign, isRoot, isRunning, keeperOf, openNode, processesWith, temporaryFolder, until } from "./support.ts";

describe("a command", () => {
  test("ends with the code that a shell would give", async () => {
    const node = await openNode();
    const plainFile = join(temporaryFolder(), "plain");
    writeFileSync(plainFile, "");
    const cases = [
      [{ command: ["true"] }, { cause: "exited", exitCode: 0 }],
      [{ command: "exit 7" }, { cause: "exited", exitCode: 7 }],
      [{ command: "kill -SEGV $$" }, { cause: "exited", exitCode: 139, detail: "SIGSEGV: segmentation fault" }],
      [{ command: "kill -INT $$; sleep 5" }, { cause: "exited", exitCode: 130, detail: "SIGINT: interrupted" }],
      [{ command: "trap 'exit 5' TERM; kill 0" }, { cause: "exited", exitCode: 5 }],
      [{ command: "kill -KILL 0" }, { cause: "exited", exitCode: 137 }],
      [{ command: ["no-such"] }, { cause: "start-failed", exitCode: 127, detail: "no-such: command not found" }],
      [{ command: [plainFile] }, { cause: "start-failed", exitCode: 126 }],
      [
        { command: "true", workdir: "/no/such" },
        { cause: "start-failed", detail: "workdir /no/such: no such folder" },
      ],
    ];
    for (const [job, ending] of cases) {
      const result = await node.run(job);
      expect(result.ending, JSON.stringify(job)).toMatchObject(ending);
      expect(String(result.stderr)).toBe("");
    }
  });

  test("gets its arguments and variables as they were written", async () => {
    const node = await openNode();
    const awkward = fc.constantFrom("'", '"', "\n", "\\", "$(id)", "`", "*", " ", "-", "é", "\u0081", "😀", "}", ";");
    const texts = fc.sample(fc.string({ unit: awkward }), { seed: 1, numRuns: 200 });
    const env = { VALUE: texts.join("") };
    const { stdout } = await node.run({ command: ["sh", "-c", 'printf "%s\\0" "$VALUE" "$@"', "sh", ...texts], env });
    expect(String(stdout).split("\0")).toEqual([env.VALUE, ...texts, ""]);
  });

  test("is refused if a variable's name is shell code, and the node carries on", async () => {
    const node = await openNode();
    const assignment = assign({ command: "true" });
    assignment.spec.work.env = { "A=1; echo": "x" };
    node.driver.start(assignment);
    expect(await node.ended(assignment)).toMatchObject({
      cause: "start-failed",
      detail: expect.stringMatching(/name/),
    });
    expect((await node.run({ command: "true" })).ending.exitCode).toBe(0);
  });

  test("sees its own variables, and none of the agent's or of the task before", async () => {
    vi.stubEnv("HAGGLE_CREDS", "the agent's secret");
    const node = await openNode({ capacity: { countableMillis: { gpu: 0 } } });
    await node.run({ command: "true", env: { EARLIER: "1" } });
    const { assignment, stdout } = await node.run({ command: ["env"], env: { KEY: "value", HAGGLE_NODE: "x" } });
    vi.unstubAllEnvs();
    const env = Object.fromEntries(
      String(stdout)
        .trim()
        .split("\n")
        .map((line) => line.split(/=(.*)/)),
    );
    expect(env).toMatchObject({
      KEY: "value",
      HAGGLE_JOB: assignment.stay.job,
      HAGGLE_TASK_INDEX: "0",
      HAGGLE_ATTEMPT: "1",
      HAGGLE_NODE: "n1",
    });
    expect(
      Object.keys(env)
        .filter((name) => !["SHLVL", "_"].includes(name))
        .sort()
        .join(" "),
    ).toBe(
      "HAGGLE_ATTEMPT HAGGLE_CHECKPOINT_DIR HAGGLE_JOB HAGGLE_NODE HAGGLE_STAY HAGGLE_TASK_INDEX " +
        "HOME KEY LANG LOGNAME PATH PWD USER",
    );
  });

  test("has a session of its own, no input, and none of its shell's descriptors", async () => {
    const node = await openNode();
    const { stdout } = await node.run({ command: 'cat; echo $PPID; cut -d" " -f6 /proc/$$/stat; ls /proc/$$/fd' });
    const [shell, session, ...descriptors] = String(stdout).trim().split("\n");
    expect(session).toBe(shell);
    expect(descriptors.filter((number) => number < 10)).toEqual(["0", "1", "2"]);
  });

  test("runs in its workdir, or else in a fresh folder that is removed afterwards", async () => {
    const node = await openNode();
    const workdir = temporaryFolder();
    expect(String((await node.run({ command: "pwd", workdir })).stdout)).toBe(`${workdir}\n`);
    const assignment = assign({ command: 'ls -A; mkdir -p a/b "$HAGGLE_CHECKPOINT_DIR/c"; chmod 500 a; pwd' });
    assignment.spec.work.workdir = { path: "/no/such", optional: true };
    node.driver.start(assignment);
    expect(await node.ended(assignment)).toMatchObject({ exitCode: 0 });
    expect(await node.text(assignment)).toMatch(new RegExp(`^${node.stateDir}/tasks/.*\n$`));
    expect(String((await node.output(assignment)).stderr)).toMatch(
      /^haggle: cannot enter \/no\/such on n1.*scratch.*\n$/,
    );
    await until(() => node.taskFolders().length === 0);
  });

  test("that may run at most once starts once, however often it is asked for", async () => {
    const node = await openNode();
    const log = join(temporaryFolder(), "log");
    const assignment = node.start({ command: `echo ran >>${log}`, onDisconnect: "wait" });
    node.driver.start(assignment);
    await node.ended(assignment);
    node.driver.start(assignment);
    node.driver.forget(assignment.stay);
    await node.close();
    const next = await openNode({ stateDir: node.stateDir });
    next.driver.start(assignment);
    expect((await next.ended(assignment)).cause).toBe("lost");
    expect(readIfThere(log)).toBe("ran\n");
  });

  test("whose id has been here before, as after a restore of the ledger, starts clean", async () => {
    const node = await openNode();
    const { assignment } = await node.run({
      command: 'echo $$; echo old >&2; find . "$HAGGLE_CHECKPOINT_DIR" -type f',
    });
    node.driver.forget(assignment.stay);
    await node.close();
    const next = await openNode({ stateDir: node.stateDir });
    for (const kind of ["work", "checkpoint"]) {
      const folder = join(node.stateDir, "tasks", `${stayKey(assignment.stay)}-${kind}`);
      mkdirSync(folder);
      writeFileSync(join(folder, "stale"), "");
    }
    next.driver.start(assignment);
    expect(await next.ended(assignment)).toMatchObject({ cause: "exited", exitCode: 0 });
    const { stdout, stderr } = await next.output(assignment);
    expect([String(stdout), String(stderr)]).toEqual([expect.stringMatching(/^\d+\n$/), "old\n"]);
    await until(() => next.taskFolders().length === 0);
  });

  test("leaves nothing behind, however deep, read-only or oddly named its folders are", async () => {
    const node = await openNode();
    const dig = `for (let level = 0; level < 3000; level++) { fs.mkdirSync("deep"); process.chdir("deep"); }
      const odd = Buffer.of(0xff); fs.mkdirSync(odd); fs.symlinkSync(process.argv[1], "link"); fs.chmodSync(".", 0)`;
    const outside = temporaryFolder();
    writeFileSync(join(outside, "kept"), "");
    expect((await node.run({ command: [process.execPath, "-e", dig, outside] })).ending.exitCode).toBe(0);
    await until(() => node.taskFolders().length === 0);
    expect([readdirSync(outside), node.warnings]).toEqual([["kept"], []]);
  });

  test("that cannot be executed is told why", async () => {
    const node = await openNode();
    const workdir = temporaryFolder();
    const scripts = {
      "dos.sh": "#!/bin/sh\r\necho hi\r\n",
      "dos.py": "#!/usr/bin/env python3\r\n",
      "alien.sh": "#! /no/such/shell -e\n",
      "ok.sh": "#!/bin/sh\n",
    };
    for (const [name, text] of Object.entries(scripts)) writeFileSync(join(workdir, name), text, { mode: 0o755 });
    const big = "x".repeat(131_072);
    const cases = [
      [{ argv: ["./dos.sh"] }, /^.\/dos.sh: its #! line ends in a carriage return/],
      [{ argv: ["./dos.py"] }, /carriage return/],
      [{ argv: ["./alien.sh"] }, /names \/no\/such\/shell, which this node does not have/],
      [{ argv: ["ok.sh"] }, /command not found.*write .\/ok.sh/],
      [{ argv: [workdir] }, /it is a folder/],
      [{ argv: ["true", big] }, /^argument 1 takes 131073 bytes/],
      [{ env: { BIG: big } }, /^the variable BIG takes/],
      [{ argv: ["true", ...Array(70).fill(big.slice(0, 100_000))] }, /^its arguments and variables take/],
    ];
    for (const [work, detail] of cases) {
      const assignment = assign({ command: ["true"], workdir });
      Object.assign(assignment.spec.work, work);
      node.driver.start(assignment);
      expect(await node.ended(assignment)).toMatchObject({
        cause: "start-failed",
        detail: expect.stringMatching(detail),
      });
    }
    expect((await node.run({ command: ["true", big.slice(1)] })).ending.exitCode).toBe(0);
    expect(node.problems()).toEqual([]);
  });

  test.for([
    ["a list", ["env", "-0"]],
    ["a string", "env -0; true"],
  ])("given as %s sees variables of any name", async ([, command]) => {
    const node = await openNode();
    const env = { "app.mode": "test", "a-b": "", "-i": "$HOME 'x'\n", "1 é'\\$(id)\n#": "\\n" };
    const assignment = assign({ command });
    assignment.spec.work.env = env;
    node.driver.start(assignment);
    await node.ended(assignment);
    const seen = (await node.text(assignment)).split("\0");
    expect(seen).toEqual(expect.arrayContaining(Object.entries(env).map((pair) => pair.join("="))));
    expect(seen.filter((pair) => pair.startsWith("HAGGLE_ENV"))).toEqual([]);
  });

  test("many at once each keep their own output and code", async () => {
    const node = await openNode();
    const slot = async (first) => {
      for (let number = first; number < 96; number += 8) {
        const { ending, stdout, stderr } = await node.run({ command: `echo ${number}; echo e >&2; exit ${number}` });
        expect([ending.exitCode, String(stdout), String(stderr)]).toEqual([number, `${number}\n`, "e\n"]);
      }
    };
    await Promise.all(Array.from({ length: 8 }, (_, first) => slot(first)));
  });

  test("has its secrets in no command line, and in no file that others can read", async () => {
    const node = await openNode();
    const secret = randomBytes(12).toString("hex");
    await node.printed(node.start({ command: "echo $SECRET; sleep 60", env: { SECRET: secret } }), secret);
    expect(processesWith(secret)).toEqual([]);
    const holders = readdirSync(node.stateDir, { recursive: true })
      .map((name) => join(node.stateDir, name))
      .filter((path) => statSync(path).isFile() && readIfThere(path).includes(secret));
    expect(holders.map((path) => statSync(path).mode & 0o077)).toEqual([0, 0]);
  });
});

describe("with a task user", () => {
  test("a task runs as that user, with its folders and /dev/stdout, and cannot read the node's", async (context) => {
    requires(context, isRoot, "root");
    const node = await openNode({ taskUser: "nobody" });
    const { stdout, ending } = await node.run({
      command: `id -un >/dev/stdout; touch x "$HAGGLE_CHECKPOINT_DIR/x" && echo "$A"; cat; ls ${node.stateDir}/private`,
      env: { A: "it's\n$HOME" },
    });
    expect(String(stdout)).toBe("nobody\nit's\n$HOME\n");
    expect(ending.exitCode).toBe(2);
  });

  test("the job's variables reach no program that runs as root", async (context) => {
    requires(context, isRoot, "root");
    const node = await openNode({ taskUser: "nobody" });
    const { stdout } = await node.run({ command: ["true"], env: { LD_SHOW_AUXV: "1" } });
    expect(String(stdout).match(/(?<=^AT_EUID:\s+)\d+/gm)).toEqual(["65534"]);
  });

  test("a task gets folders elsewhere if the node's are out of its reach", async (context) => {
    requires(context, isRoot, "root");
    const home = temporaryFolder();
    chmodSync(home, 0o700);
    const node = await openNode({ stateDir: join(home, "node"), taskUser: "nobody" });
    const { stdout } = await node.run({ command: 'touch "$HAGGLE_CHECKPOINT_DIR/x" && pwd' });
    await node.close();
    const folders = `/var/tmp/haggle-${node.machine.identity}`;
    expect(String(stdout)).toContain(folders);
    rmdirSync(folders);
  });

  test("a task is told when that user cannot enter the caller's folder", async (context) => {
    requires(context, isRoot, "root");
    const node = await openNode({ taskUser: "nobody" });
    const path = temporaryFolder();
    const stderrWith = async (mode) => {
      chmodSync(path, mode);
      const assignment = assign({ command: "true" });
      assignment.spec.work.workdir = { path, optional: true };
      node.driver.start(assignment);
      await node.ended(assignment);
      return String((await node.output(assignment)).stderr);
    };
    expect([await stderrWith(0o755), await stderrWith(0o700)]).toEqual([
      "",
      expect.stringContaining(`cannot enter ${path}`),
    ]);
  });

  test("an unknown name is the user's error", async () => {
    await expect(openNode({ taskUser: "no-such-user" })).rejects.toMatchObject({ name: "InputError" });
  });
});

describe("output", () => {
  test("comes back byte for byte, with the streams apart", async () => {
    const node = await openNode();
    const folder = temporaryFolder();
    const [out, err] = [randomBytes(3_000_000), randomBytes(300_000)];
    writeFileSync(join(folder, "out"), out);
    writeFileSync(join(folder, "err"), err);
    const { stdout, stderr } = await node.run({ command: "cat err >/dev/stderr & cat out; wait", workdir: folder });
    expect([stdout.equals(out), stderr.equals(err)]).toEqual([true, true]);
  });

  test("over the cap keeps its start and its end, and says how much lies between", async () => {
    const node = await openNode({ outputCapBytes: 80_000 });
    const { assignment, stdout } = await node.run({ command: "seq 100000" });
    const whole = `${Array.from({ length: 100_000 }, (_, index) => index + 1).join("\n")}\n`;
    const [head, skipped, tail] = String(stdout).split(/\[(\d+) skipped\]/);
    expect(head).toBe(whole.slice(0, 10_000));
    expect(tail).toBe(whole.slice(10_000 + Number(skipped)));
    expect(tail.length).toBeGreaterThan(20_000);
    expect(tail.length).toBeLessThanOrEqual(30_000);
    const last = (await node.machine.readTail(assignment.stay, 15_000)).stdout;
    expect(last).toMatchObject({ skippedBytes: whole.length - 15_000, nextOffset: whole.length, ended: true });
    expect(String(Buffer.from(last.data))).toBe(whole.slice(-15_000));
  });

  test("can be followed, and its end is announced", async () => {
    const node = await openNode();
    const announced = [];
    node.machine.onOutputEnded((stay) => announced.push(stay));
    await node.run({ command: "true" });
    const { stay } = node.start({ command: "sleep 0.1; printf a; sleep 60" });
    const first = await node.machine.readOutput(stay, { stdout: 0, stderr: 0 }, 50_000);
    expect(first.stdout).toEqual({ data: Uint8Array.of(97), skippedBytes: 0, nextOffset: 1, ended: false });
    const rest = node.machine.readOutput(stay, { stdout: 1, stderr: 0 }, 50_000);
    node.driver.stop(stay, "cancelled");
    expect(await rest).toMatchObject({ stdout: { nextOffset: 1, ended: true }, stderr: { ended: true } });
    await until(() => announced.length > 0);
    expect(announced).toEqual([stay]);
  });

  test("outlasts its stay until retention ends", async () => {
    const node = await openNode({ retentionMs: 300 });
    const [loud, quiet, kept] = await Promise.all(
      ["echo hi", "true", "echo kept"].map((command) => node.run({ command })),
    );
    const read = ({ assignment }) => node.machine.readOutput(assignment.stay, { stdout: 0, stderr: 0 }, 0);
    for (const { assignment } of [loud, quiet]) node.driver.forget(assignment.stay);
    expect((await Promise.all([loud, quiet].map(read))).map(({ stdout }) => stdout.nextOffset)).toEqual([3, 0]);
    await until(async () => !(await read(loud)) && !(await read(quiet)));
    expect(await node.text(kept.assignment)).toBe("kept\n");
  });
});

describe("a machine", () => {
  test("runs synthetic tasks with no helper process", async () => {
    const node = await openNode();
    const { ending, stdout } = await node.run({ duration: "10ms", exitCode: 3 });
    expect([ending.exitCode, stdout.length]).toEqual([3, 0]);
    expect(keeperOf(node.stateDir)).toBeUndefined();
  });

  test("keeps its identity and its drain, and takes one agent at a time, even under a very long path", async () => {
    const stateDir = join(temporaryFolder(), "it's a long name ".repeat(10));
    const node = await openNode({ stateDir, capacity: { cpuMillis: 64_000 }, labels: { disk: "ssd" } });
    expect(node.machine.describe()).toMatchObject({ capacity: { cpuMillis: 64_000 }, labels: { disk: "ssd" } });
    expect(String((await node.run({ command: "echo hi" })).stdout)).toBe("hi\n");
    node.machine.setDrained(true);
    await expect(openNode({ stateDir })).rejects.toThrow(/another node agent/);
    await node.close();
    const { machine } = await openNode({ stateDir });
    expect([machine.identity, machine.isDrained()]).toEqual([node.machine.identity, true]);
    expect((await openNode()).machine.identity).not.toBe(machine.identity);
  });

  test("leaves alone what was in its folder before", async () => {
    const stateDir = temporaryFolder();
    mkdirSync(join(stateDir, "tasks/my-work"), { recursive: true });
    const node = await openNode({ stateDir });
    await node.close();
    expect(node.taskFolders()).toEqual(["my-work"]);
  });

  test("refuses the state of a newer release, and leaves it as it is", async () => {
    const stateDir = temporaryFolder();
    writeFileSync(join(stateDir, "machine.json"), '{"version":2}');
    await expect(openNode({ stateDir })).rejects.toThrow(/newer Haggle/);
    expect(readIfThere(join(stateDir, "machine.json"))).toBe('{"version":2}');
  });

  test("leaves no process after stopAll and close", async () => {
    const node = await openNode();
    const assignment = node.start({ command: "echo $PPID; sleep 60" });
    const [shell] = await node.printed(assignment, /\d+/);
    await node.machine.stopAll();
    expect(node.endingOf(assignment).cause).toBe("shutdown");
    await node.close();
    await until(() => !keeperOf(node.stateDir) && !isRunning(shell));
    expect(readdirSync(join(node.stateDir, "private/slots"))).toEqual([]);
  });
});
