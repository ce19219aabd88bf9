import { randomBytes } from "node:crypto";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { pack } from "tar-stream";
import { describe, expect, test } from "vitest";
import { Unpacker } from "../../../runtime/tasks/transfer/archive.ts";
import { sizeOfFolder, wholeSizeOfFolder } from "../../../runtime/tasks/transfer/folder-size.ts";
import { requires } from "../../support/requires.ts";
import { assign, endOf, isRoot, moved, openNode, openPair, temporaryFolder, until } from "./support.ts";

const DESCRIBE = "find . -mindepth 1 ! -type p -printf '%p %y %m %l %u\\n' | sort; cat data saved | sha256sum";

/** Fills its checkpoint folder on SIGTERM. It describes the folder when it leaves, and when it finds it filled. */
function saver(job = {}, also = "") {
  const save = `head -c 1500000 /dev/urandom >data; echo $$ >saved; chmod 750 saved; mkdir -p 'a b/é/empty'
    touch 'a b/${"long".repeat(50)}' 'a b/zero'; chmod 555 'a b'; ln -s /etc/passwd out; mkfifo pipe; ${also}`;
  const command = `cd "$HAGGLE_CHECKPOINT_DIR"; describe() { ${DESCRIBE}; }; save() { ${save}
    }; if [ -e saved ]; then describe; exit; fi; trap 'save; describe; exit' TERM; echo ready >&2; sleep 60 & wait`;
  return assign({ command, migration: "checkpoint", ...job });
}

async function startMove(options, assignment = saver()) {
  const pair = await openPair(options);
  pair.source.driver.start(assignment);
  await until(async () => String((await pair.source.output(assignment)).stderr).includes("ready"));
  const next = moved(assignment);
  const { ticket } = await pair.target.prepare(next);
  return { ...pair, assignment, next, transfer: () => pair.source.transfer(assignment, ticket) };
}

async function expectSameFolder(source, assignment, node, next) {
  expect(await source.ended(assignment)).toMatchObject({ cause: "migrated" });
  expect(await node.ended(next)).toMatchObject({ cause: "exited", exitCode: 0 });
  expect(await source.text(assignment)).toContain("./out l 777 /etc/passwd");
  expect(await node.text(next)).toBe(await source.text(assignment));
}

/** It has described its folder when it left, and again, alike, when it started from it. */
async function expectResumed(node, assignment) {
  expect(await endOf(node, assignment)).toMatchObject({ cause: "exited", exitCode: 0 });
  expect(await node.text(assignment)).toMatch(/^(.*out l 777.*)\1$/s);
}

const allCleanedUp = (...nodes) => until(() => nodes.every((node) => node.taskFolders().length === 0));

describe("a checkpoint move", () => {
  test.for([undefined, "nobody"])(
    "carries the folder whole, and cleans up (task user: %s)",
    async (taskUser, context) => {
      requires(context, !taskUser || isRoot, "root");
      const { source, target, assignment, next, transfer } = await startMove({ taskUser });
      const { measured } = await transfer();
      expect(measured.bytes).toBeGreaterThan(1_500_000);
      expect(measured.bytes).toBeLessThan(1_520_000);
      expect(measured.downtimeMs).toBeGreaterThan(0);
      expect(source.endingOf(assignment)).toBeUndefined();
      target.driver.start(next);
      source.driver.completeDeparture(assignment.stay);
      await expectSameFolder(source, assignment, target, next);
      await allCleanedUp(source, target);
      expect([...source.warnings, ...target.warnings]).toEqual([]);
    },
  );

  test("shows beforehand what a folder will take to send, and on the way how much has gone", async () => {
    const command = `cd "$HAGGLE_CHECKPOINT_DIR"; mkdir in; head -c 1000000 /dev/zero >in/data; ln -s /usr out
      echo ready >&2; exec sleep 60`;
    const { bulk, source, assignment, transfer } = await startMove({}, assign({ command, migration: "checkpoint" }));
    const { checkpointBytes } = source.driver.visibleStateOf(assignment.stay);
    const seen = [];
    bulk.tamper = (data, deliver) => {
      seen.push(source.driver.progressOfTransfer(assignment.stay));
      return deliver(data);
    };
    expect((await transfer()).measured.bytes).toBe(checkpointBytes);
    expect(seen.filter((progress) => progress?.phase === "sending")).toEqual(
      [0, 1, 2, 3].map((chunks) => ({ phase: "sending", sentBytes: chunks * 2 ** 18, totalBytes: checkpointBytes })),
    );
    expect(source.driver.progressOfTransfer(assignment.stay)).toBeUndefined();
  });

  test("counts a folder of very many files in part, or else in turns", async () => {
    const folder = temporaryFolder();
    for (let file = 0; file <= 2_000; file++) writeFileSync(join(folder, String(file)), "");
    expect(sizeOfFolder(folder)).toMatchObject({ entries: 2_000, isPartial: true });
    let hasYielded = false;
    setImmediate(() => {
      hasYielded = true;
    });
    expect(await wholeSizeOfFolder(folder)).toEqual({ bytes: 2_003 * 512, entries: 2_001, isPartial: false });
    expect(hasYielded).toBe(true);
  });

  test("rides out lost requests and lost answers", async () => {
    const { bulk, source, target, assignment, next, transfer } = await startMove();
    let count = 0;
    bulk.tamper = async (data, deliver) => {
      if (++count === 3) throw new Error("lost");
      const answer = await deliver(data);
      if (count === 5 || count === 9) throw new Error("lost");
      return answer;
    };
    expect(await transfer()).toHaveProperty("measured");
    target.driver.start(next);
    source.driver.completeDeparture(assignment.stay);
    await expectSameFolder(source, assignment, target, next);
  });

  test.for([
    ["a bit flips", /damaged/, (data) => data.writeUInt8(data[100_000] ^ 1, 100_000)],
    ["the target dies", /target does not answer/, (_, bulk) => bulk.servers.clear()],
  ])("resumes at the source when %s", async ([, message, fault]) => {
    const { bulk, source, target, assignment, next, transfer } = await startMove();
    let count = 0;
    bulk.tamper = (data, deliver) => {
      if (++count === 3) fault(data, bulk);
      return deliver(data);
    };
    expect(await transfer()).toEqual({ error: expect.stringMatching(message), halted: true });
    target.driver.abandonArrival(next.stay);
    source.driver.resume(assignment.stay, moved(assignment, 2));
    await expectSameFolder(source, assignment, source, moved(assignment, 2));
    await allCleanedUp(source, target);
  });

  test("does not halt the task for a target that has given up", async () => {
    const { source, target, assignment, next, transfer } = await startMove();
    await target.prepare(saver());
    target.driver.abandonArrival(next.stay);
    expect(await transfer()).toEqual({ error: "target: it no longer expects the task", halted: false });
    expect(await source.text(assignment)).toBe("");
  });

  test("is refused beforehand by a target that could not run the task", async () => {
    const node = await openNode();
    expect(await node.prepare(saver({ workdir: "/no/such" }))).toEqual({ error: "workdir /no/such: no such folder" });
  });

  test("gives way to a stop, whether the task is still saving or has been sent", async () => {
    const saving = await startMove({}, saver({}, "echo saving; sleep 0.3"));
    const result = saving.transfer();
    await saving.source.printed(saving.assignment, "saving");
    saving.source.driver.stop(saving.assignment.stay, "cancelled");
    expect(await result).toMatchObject({ halted: false });
    expect((await saving.source.ended(saving.assignment)).cause).toBe("cancelled");

    const sent = await startMove();
    await sent.transfer();
    sent.source.driver.stop(sent.assignment.stay, "cancelled");
    await sent.source.close();
    const again = await openNode({ stateDir: sent.source.stateDir });
    expect(again.recovered.map(({ ending }) => ending.cause)).toEqual(["cancelled"]);
  });

  test.for([
    ["is still saving", "wait", "touch ../saving; sleep 0.5"],
    ["is being sent", "wait", ""],
    ["has been sent", "replace", ""],
  ])("whose agent stops when the task %s goes on from its checkpoint", async ([moment, onDisconnect, also]) => {
    const { bulk, source, assignment, transfer } = await startMove({}, saver({ onDisconnect }, also));
    let count = 0;
    let closed;
    bulk.tamper = (data, deliver) => {
      if (++count === 3 && moment === "is being sent") closed = source.close();
      return deliver(data);
    };
    const sent = transfer();
    if (moment === "has been sent") await sent;
    else await until(() => closed !== undefined || source.taskFolders().includes("saving"));
    await (closed ?? source.close());

    const node = await openNode({ stateDir: source.stateDir });
    await expectResumed(node, assignment);
  });

  test("whose agent is started afresh in the same process goes on from its checkpoint", async () => {
    const { source, assignment, transfer } = await startMove();
    await transfer();
    await source.attach();
    await expectResumed(source, assignment);
  });

  test("that is stopped just as it goes on from its checkpoint keeps the time that it has run", async () => {
    const { source, assignment, transfer } = await startMove({}, saver({}, "sleep 0.2"));
    await transfer();
    const attached = source.attach();
    source.driver.stop(assignment.stay, "cancelled");
    source.recovered = await attached;
    const { cause, ranMs } = await endOf(source, assignment);
    expect(cause).toBe("cancelled");
    expect(ranMs).toBeGreaterThanOrEqual(200);
    await allCleanedUp(source);
  });

  test("that was cancelled while it saved does not go on under the next agent", async () => {
    const { source, assignment, transfer } = await startMove({}, saver({}, "echo saving; sleep 0.5"));
    void transfer();
    await source.printed(assignment, "saving");
    source.driver.stop(assignment.stay, "cancelled");
    await source.close();
    expect((await endOf(await openNode({ stateDir: source.stateDir }), assignment)).cause).toBe("lost");
  });

  test("of a task that may not run twice, cut short once it was sent, leaves a lost stay and no arrival", async () => {
    const { source, target, transfer } = await startMove({}, saver({ onDisconnect: "wait" }));
    await transfer();
    await Promise.all([source.close(), target.close()]);
    const [sourceAgain, targetAgain] = await Promise.all(
      [source, target].map(({ stateDir }) => openNode({ stateDir })),
    );
    expect(sourceAgain.recovered.map(({ ending }) => ending.cause)).toEqual(["lost"]);
    expect(targetAgain.recovered).toEqual([]);
    await allCleanedUp(sourceAgain, targetAgain);
  });
});

test("a restart move carries nothing", async () => {
  const { source, target, assignment, next, transfer } = await startMove({}, saver({ migration: "restart" }));
  expect((await transfer()).measured.bytes).toBe(0);
  target.driver.start(next);
  source.driver.completeDeparture(assignment.stay);
  expect((await source.ended(assignment)).cause).toBe("migrated");
  await until(async () => String((await target.output(next)).stderr) === "ready\n");
});

describe("an archive cannot write outside its folder", () => {
  test.for([
    ["..", () => [{ name: "../escaped" }]],
    [".. further in", () => [{ name: "a", type: "directory" }, { name: "a/../../escaped" }]],
    ["an absolute path", (outside) => [{ name: join(outside, "escaped") }]],
    ["a link to a folder", (outside) => [{ name: "a", type: "symlink", linkname: outside }, { name: "a/escaped" }]],
    ["a link to a file", () => [{ name: "a", type: "symlink", linkname: "../escaped" }, { name: "a" }]],
    [
      "a folder over a link",
      () => [{ name: "a", type: "symlink", linkname: ".." }, { name: "a", type: "directory" }, { name: "a/escaped" }],
    ],
    ["a hard link", () => [{ name: "a", type: "link", linkname: "../neighbour" }]],
    ["a device", () => [{ name: "a", type: "character-device" }]],
  ])("by %s", async ([, entriesFor]) => {
    const outside = temporaryFolder();
    writeFileSync(join(outside, "neighbour"), "");
    const archive = pack();
    for (const header of entriesFor(outside)) archive.entry(header, header.type ? undefined : randomBytes(100_000));
    archive.finalize();
    const unpacker = new Unpacker(join(outside, "checkpoint"), undefined);
    const unpacked = unpacker.write(await buffer(archive)).then(() => unpacker.finish());
    await expect(unpacked).rejects.toThrow(/outside|EEXIST|not a file/);
    expect(readdirSync(outside).sort()).toEqual(["checkpoint", "neighbour"]);
  });
});
