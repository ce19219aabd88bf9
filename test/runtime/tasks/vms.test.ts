import { chmodSync, chownSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pack, unpack } from "msgpackr";
import { describe, expect, test } from "vitest";
import { findTaskUser } from "../../../runtime/tasks/host/task-user.ts";
import { checkKvm, vmAccount } from "../../../runtime/tasks/runners/vm/kvm.ts";
import { requires } from "../../support/requires.ts";
import { expectUnbrokenCount, guestImage, qemusOf } from "./guest.ts";
import { assign, forkAgent, isRoot, moved, openNode, openPair, temporaryFolder, until } from "./support.ts";

const guest = (image, vm = {}) => assign({ vm: { image, ...vm }, resources: { memory: "32Mi" } });

/** Waits for 30 more lines. */
async function keepsCounting(node, assignment) {
  const { length } = await node.text(assignment);
  await until(async () => (await node.text(assignment)).length > length + 270);
}

async function startGuest(context, options = {}, vm = {}) {
  const image = guestImage(context, { filledMiB: 16, dirtyMiBPerSecond: 8 });
  const pair = await openPair(options);
  const assignment = guest(image, vm);
  pair.source.driver.start(assignment);
  await keepsCounting(pair.source, assignment);
  return { ...pair, image, assignment };
}

/** Resolves once the target's QEMU listens. */
async function beginMove({ bulk, source, target, assignment }) {
  const { ticket } = await target.prepare(moved(assignment));
  let result;
  await new Promise((resolve) => {
    bulk.tamper = async (data, deliver) => {
      const answer = await deliver(data);
      if (unpack(answer).body?.port) resolve();
      return answer;
    };
    result = source.transfer(assignment, ticket);
    result.then(resolve);
  });
  return { result };
}

describe("a VM", () => {
  test("runs on through a SIGKILL of its agent, and is stopped by its power button", async (context) => {
    const [stateDir, image] = [temporaryFolder(), guestImage(context)];
    const assignment = guest(image);
    const agent = await forkAgent(stateDir, [assignment]);
    const [pid] = await until(() => qemusOf(image).length > 0 && qemusOf(image));
    await agent.kill();
    const node = await openNode({ stateDir });
    expect(node.machine.describe().labels.qemu).toBe("true");
    expect(node.recovered).toMatchObject([{ ending: undefined }]);
    await keepsCounting(node, assignment);
    expect(qemusOf(image)).toEqual([pid]);
    node.driver.stop(assignment.stay, "cancelled");
    expect(await node.ended(assignment)).toMatchObject({ cause: "cancelled", exitCode: 0 });
    const { stdout, stderr } = await node.output(assignment);
    expectUnbrokenCount(String(stdout));
    // QEMU names each feature of the guest's CPU model that the host lacks.
    expect(String(stderr).replace(/^.*warning: \w+ doesn't support requested feature.*\n/gm, "")).toBe("");
  });

  test("fails with the cause if its image is missing or of another format", async (context) => {
    const node = await openNode();
    const { ending, stderr } = await node.run({ vm: { image: guestImage(context), format: "qcow2" } });
    expect([ending.exitCode, String(stderr)]).toEqual([1, expect.stringContaining("not in qcow2 format")]);
    expect((await node.run({ vm: { image: "/no/such.img" } })).ending.detail).toBe("image /no/such.img: no such file");
  });
});

describe("a live move", () => {
  test.for([undefined, "nobody"])("there and back loses no line or page (task user: %s)", async (taskUser, context) => {
    requires(context, !taskUser || isRoot, "root");
    const { source, target, image, assignment } = await startGuest(context, { taskUser }, { readOnly: !!taskUser });
    let text = "";
    for (const [move, [from, to]] of [
      [source, target],
      [target, source],
    ].entries()) {
      const [stay, next] = [moved(assignment, move), moved(assignment, move + 1)];
      const { measured, sample, error } = await from.transfer(stay, (await to.prepare(next)).ticket);
      expect(error).toBeUndefined();
      expect(measured.bytes).toBeGreaterThan(16 * 2 ** 20);
      expect(measured.downtimeMs).toBeLessThan(measured.durationMs);
      // The first round is what the guest has filled, and its firmware.
      expect((measured.bytes - sample.resentBytes) / 2 ** 20).toSatisfy((first) => first > 15 && first < 19);
      to.driver.start(next);
      from.driver.completeDeparture(stay.stay);
      expect((await from.ended(stay)).cause).toBe("migrated");
      text += await from.text(stay);
      await keepsCounting(to, next);
    }
    expectUnbrokenCount(text + (await source.text(moved(assignment, 2))));
    expect(qemusOf(image)).toHaveLength(1);
    await until(() => target.taskFolders().length === 0);
    expect([...source.warnings, ...target.warnings]).toEqual([]);
  });

  test("whose target is killed half-way leaves the guest running at the source", async (context) => {
    const pair = await startGuest(context, { bandwidthBytesPerSecond: 2e6 });
    const { result } = await beginMove(pair);
    await sleep(300);
    process.kill(qemusOf(pair.image, "-incoming")[0], "SIGKILL");
    expect(await result).toMatchObject({ error: expect.stringContaining("QEMU"), halted: false });
    await keepsCounting(pair.source, pair.assignment);
    expectUnbrokenCount(await pair.source.text(pair.assignment));
  });

  test("that is aborted half-way leaves the guest running at the source, and none at the target", async (context) => {
    const pair = await startGuest(context, { bandwidthBytesPerSecond: 2e6 });
    const { source, target, assignment } = pair;
    const { result } = await beginMove(pair);
    await until(() => source.driver.progressOfTransfer(assignment.stay)?.sentBytes > 0);
    source.driver.abortTransfer(assignment.stay, "it is not needed");
    expect(await result).toEqual({ error: "it is not needed", halted: false });
    target.driver.abandonArrival(moved(assignment).stay);
    await keepsCounting(source, assignment);
    expectUnbrokenCount(await source.text(assignment));
    await until(() => qemusOf(pair.image).length === 1);
  });

  test("that is never handed over resumes at the source, as the next stay", async (context) => {
    const pair = await startGuest(context);
    const { source, target, image, assignment } = pair;
    expect(await (await beginMove(pair)).result).toHaveProperty("measured");
    const next = moved(assignment, 2);
    source.driver.resume(assignment.stay, next);
    expect((await source.ended(assignment)).cause).toBe("migrated");
    await keepsCounting(source, next);
    await target.close();
    await until(() => qemusOf(image).length === 1);

    source.driver.forget(assignment.stay);
    await source.close();
    const again = await openNode({ stateDir: source.stateDir });
    expect(again.recovered).toMatchObject([{ assignment: { stay: next.stay }, ending: undefined }]);
    await keepsCounting(again, next);
    expectUnbrokenCount((await again.text(assignment)) + (await again.text(next)));
  });

  test("leaves no second copy if the source's agent restarts after sending the guest", async (context) => {
    const pair = await startGuest(context);
    await (await beginMove(pair)).result;
    await pair.source.close();
    const again = await openNode({ stateDir: pair.source.stateDir });
    expect(again.recovered).toMatchObject([{ ending: { cause: "lost" } }]);
    pair.target.driver.start(moved(pair.assignment));
    await keepsCounting(pair.target, moved(pair.assignment));
    expect(qemusOf(pair.image)).toHaveLength(1);
  });

  test("takes no stream from a source without the key", async (context) => {
    const pair = await startGuest(context);
    const { ticket } = await pair.target.prepare(moved(pair.assignment));
    pair.bulk.tamper = async (data, deliver) => {
      const answer = await deliver(data);
      const { body } = unpack(answer);
      return body?.key ? pack({ body: { ...body, key: "00".repeat(32) } }) : answer;
    };
    const result = await pair.source.transfer(pair.assignment, ticket);
    expect(result).toEqual({ error: expect.stringContaining("TLS"), halted: false });
    await keepsCounting(pair.source, pair.assignment);
  });
});

describe("a guest's CPU", () => {
  /** Changes the CPU that the source describes, and then the one that the target does. */
  function describeCpus(bulk, ofSource, ofTarget) {
    let guestCpu;
    const rewrite = (data, change) => {
      const message = unpack(data);
      return message.body?.cpu ? pack({ ...message, body: { ...message.body, cpu: change(message.body.cpu) } }) : data;
    };
    bulk.tamper = async (data, deliver) => {
      guestCpu = unpack(data).body?.cpu;
      return rewrite(await deliver(rewrite(data, ofSource)), (cpu) => ofTarget(cpu, guestCpu));
    };
  }
  const unsaid = () => undefined;

  /** As the task user, who gets emulation where a nested KVM for root alone would pass on few features. */
  async function startModernGuest(context) {
    requires(context, isRoot, "root");
    return startGuest(context, { taskUser: "nobody" }, { readOnly: true });
  }

  test.for([
    [
      "lacks a feature",
      (cpu) => ({ ...cpu, features: cpu.features.filter((name) => name !== "avx2") }),
      (cpu) => cpu,
      /has avx2, which the target's CPU/,
    ],
    [
      "is another vendor's",
      (cpu) => cpu,
      (cpu) => ({ ...cpu, vendor: "CentaurHauls" }),
      /the target's is from CentaurHauls/,
    ],
    [
      "runs release 0.1.0",
      unsaid,
      unsaid,
      /has abm, avx, avx2, bmi1, bmi2, f16c, fma, movbe, xsave, xsaveopt, .* upgraded/,
    ],
  ])("keeps it from a target that %s", async ([, ofSource, ofTarget, cause], context) => {
    const { bulk, source, target, assignment } = await startModernGuest(context);
    describeCpus(bulk, ofSource, ofTarget);
    const result = await source.transfer(assignment, (await target.prepare(moved(assignment))).ticket);
    expect(result).toEqual({ error: expect.stringMatching(cause), halted: false });
    await keepsCounting(source, assignment);
  });

  test("stays Nehalem if it came from release 0.1.0, so that it can move back there", async (context) => {
    const { bulk, source, target, assignment } = await startModernGuest(context);
    const [arrived, returned] = [moved(assignment, 1), moved(assignment, 2)];
    // Such a source says nothing of the CPU, and checks nothing.
    describeCpus(bulk, unsaid, (_, guestCpu) => guestCpu);
    expect(await source.transfer(assignment, (await target.prepare(arrived)).ticket)).toHaveProperty("measured");
    target.driver.start(arrived);
    source.driver.completeDeparture(assignment.stay);
    await keepsCounting(target, arrived);
    describeCpus(bulk, unsaid, unsaid);
    expect(await target.transfer(arrived, (await source.prepare(returned)).ticket)).toHaveProperty("measured");
    source.driver.start(returned);
    await keepsCounting(source, returned);
  });
});

describe("KVM", () => {
  const KVM_GROUP = 4321;

  test.for([
    ["the group kvm", KVM_GROUP, 0o660, true],
    ["everyone", 0, 0o666, true],
    ["root's group", 0, 0o660, false],
    ["root alone", KVM_GROUP, 0o600, false],
  ])(
    "that is open to %s: the task user's VMs get it, or the node can say why not",
    ([, gid, mode, isUsable], context) => {
      requires(context, isRoot && process.arch === "x64", "root on x86-64");
      const device = join(temporaryFolder(), "kvm");
      writeFileSync(device, "");
      chownSync(device, 0, gid);
      chmodSync(device, mode);
      const user = findTaskUser("nobody");
      expect(checkKvm(user, device)?.reason).toEqual(
        isUsable ? undefined : expect.stringContaining("nobody cannot open"),
      );
      expect(vmAccount(user, device).gid).toBe(isUsable && gid ? gid : user.gid);
    },
  );

  test("that is missing is named", (context) => {
    requires(context, process.arch === "x64", "x86-64");
    expect(checkKvm(undefined, "/no/kvm").reason).toBe("VMs are emulated here, which is slow: there is no /no/kvm.");
  });
});
