import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { guestImage } from "../runtime/tasks/guest.ts";
import { assign, moved, openNode, openPair, until } from "../runtime/tasks/support.ts";

// What every runner promises, as its driver shows it. A new runner adds a row here. Each job is as in a job file:
// `endless` runs until it is stopped, `failing` exits with 1, and `unstartable` cannot start.
const RUNNERS = {
  synthetic: {
    endless: () => ({ duration: "forever" }),
    failing: () => ({ duration: "100ms", exitCode: 1 }),
    unstartable(node) {
      node.machine.synthetic.degrade(true, 1);
      return { duration: "forever" };
    },
    migrations: ["restart", "checkpoint", "live"],
  },
  process: {
    endless: () => ({ command: ["sleep", 600] }),
    failing: () => ({ command: "sleep 0.1; exit 1" }),
    unstartable: () => ({ command: ["no-such-command"] }),
    migrations: ["restart", "checkpoint"],
  },
  vm: {
    endless: (context) => ({ vm: { image: guestImage(context), readOnly: true }, resources: { memory: "32Mi" } }),
    failing: (context) => ({ vm: { image: guestImage(context), format: "qcow2" } }),
    unstartable: () => ({ vm: { image: "/no/such.img" } }),
    migrations: ["restart", "live"],
  },
};

const statesOn = async (node) => (await node.attach()).map(({ state }) => state.name);
const causeOf = async (node, assignment) => (await node.ended(assignment)).cause;
const problemOf = (node, { stay }) => new Promise((done) => node.driver.checkHealth(stay, done));

describe.each(Object.entries(RUNNERS))("the %s runner", (_, runner) => {
  const endless = (context, job) => assign({ ...runner.endless(context), grace: "100ms", ...job });

  async function running(node, assignment) {
    node.driver.start(assignment);
    await node.started(assignment);
    return assignment;
  }

  test("starts a task once and gives its exit code once, until it is forgotten", async (context) => {
    const node = await openNode();
    const task = assign(runner.failing(context));
    node.driver.start(task);
    node.driver.start(task);
    node.driver.forget(task.stay);
    expect(node.startsOf(task)).toBe(0);
    const ending = await node.ended(task);
    expect(ending).toMatchObject({ cause: "exited", exitCode: 1 });

    node.driver.start(task);
    node.driver.stop(task.stay, "cancelled");
    expect(await node.attach()).toMatchObject([{ assignment: task, state: { name: "ended", ending } }]);
    expect(node.startsOf(task)).toBe(1);
    node.driver.forget(task.stay);
    node.driver.forget(task.stay);
    expect(await node.attach()).toEqual([]);
  });

  test("says why a task could not start", async () => {
    const node = await openNode();
    const task = node.start(runner.unstartable(node));
    expect(await node.ended(task)).toMatchObject({ cause: "start-failed", detail: expect.stringMatching(/\w/) });
    expect(await problemOf(node, task)).toBe("it is not running");
  });

  test("never says that a task has started if it is stopped at once", async (context) => {
    const node = await openNode();
    const task = endless(context, { grace: "10m" });
    node.driver.start(task);
    node.driver.stop(task.stay, "cancelled");
    expect(node.endingOf(task)).toBeUndefined();
    expect([await causeOf(node, task), node.startsOf(task)]).toEqual(["cancelled", 0]);
    await until(() => node.taskFolders().length === 0);
  });

  test("stops a running task for the first cause that it is given", async (context) => {
    const node = await openNode();
    const task = await running(node, endless(context));
    node.driver.stop(task.stay, "preempted");
    node.driver.stop(task.stay, "cancelled");
    expect(await causeOf(node, task)).toBe("preempted");
    await until(() => node.taskFolders().length === 0);
  });

  test("answers a health check that is asked for before the start, after the start", async (context) => {
    const node = await openNode();
    const task = endless(context, { type: "service", health: { command: ["true"], every: "20s" } });
    node.driver.start(task);
    expect([await problemOf(node, task), node.startsOf(task)]).toEqual([undefined, 1]);
  });

  test("counts towards the timeout the progress that a move carried over", async (context) => {
    const node = await openNode();
    const task = { ...endless(context, { timeout: "1h" }), progressMs: 3_599_700 };
    node.driver.start(task);
    const { cause, ranMs } = await node.ended(task);
    expect([cause, ranMs >= 300]).toEqual(["timed-out", true]);
  });

  test("holds the timeout while a task is suspended, also under a new agent", async (context) => {
    const node = await openNode();
    const task = endless(context, { timeout: "1s" });
    node.driver.start(task);
    node.driver.throttle(task.stay, 0);
    await sleep(1_500);
    const [found] = await node.attach();
    expect(found).toMatchObject({ state: { name: "running" }, throttledToMillis: 0 });
    expect(found.forgoneMs).toBeGreaterThan(1_000);
    expect(await problemOf(node, task)).toBe("it is not running");
    const resumedAtMs = performance.now();
    node.driver.throttle(task.stay, undefined);
    expect(await causeOf(node, task)).toBe("timed-out");
    expect(performance.now() - resumedAtMs).toBeGreaterThan(500);
  });

  test("stops a task that is suspended", async (context) => {
    const node = await openNode();
    const task = await running(node, endless(context));
    node.driver.throttle(task.stay, 0);
    node.driver.stop(task.stay, "cancelled");
    expect(await causeOf(node, task)).toBe("cancelled");
  });

  test("runs a task with `onDisconnect: stop` only under a lease, and others regardless", async (context) => {
    const node = await openNode();
    const leased = () => endless(context, { onDisconnect: "stop", grace: "10m" });
    node.driver.extendLease(60_000);
    const first = await running(node, leased());
    const free = await running(node, endless(context));
    node.driver.extendLease(0);
    expect(await causeOf(node, first)).toBe("lease-expired");
    const late = leased();
    node.driver.start(late);
    expect(await causeOf(node, late)).toBe("lease-expired");

    node.driver.extendLease(60_000);
    const renewed = await running(node, leased());
    await until(() => node.useOf(renewed));
    expect([node.endingOf(free), node.endingOf(renewed)]).toEqual([undefined, undefined]);
  });

  test("hands a running task to the next agent, which is told its use and can stop it", async (context) => {
    const node = await openNode();
    const task = await running(node, endless(context));
    expect(await node.attach()).toMatchObject([{ assignment: task, state: { name: "running" } }]);
    await until(() => node.useOf(task));
    node.driver.stop(task.stay, "cancelled");
    expect([await causeOf(node, task), node.startsOf(task)]).toEqual(["cancelled", 1]);
  });

  test("takes calls about a stay that it does not have, or that is not halted", async (context) => {
    const node = await openNode();
    const [unknown, task] = [endless(context), await running(node, endless(context))];
    node.driver.stop(unknown.stay, "cancelled");
    node.driver.throttle(unknown.stay, 0);
    for (const { stay } of [unknown, task]) {
      for (const call of ["forget", "abandonArrival", "completeDeparture"]) node.driver[call](stay);
      node.driver.beginPhase(stay, 0);
    }
    expect(await node.transfer(unknown, {})).toEqual({ error: "it is not running", halted: false });
    node.driver.resume(unknown.stay, moved(unknown));
    expect(await causeOf(node, moved(unknown))).toBe("lost");
    expect(await statesOn(node)).toEqual(["running", "ended"]);
  });

  describe.each(runner.migrations)("in a move by %s", (migration) => {
    async function prepared(context) {
      const pair = await openPair();
      const task = await running(pair.source, endless(context, { migration }));
      const { ticket } = await pair.target.prepare(moved(task));
      return { ...pair, task, ticket };
    }

    async function transferred(context) {
      const move = await prepared(context);
      expect(await move.source.transfer(move.task, move.ticket)).toHaveProperty("measured");
      expect(move.source.endingOf(move.task)).toBeUndefined();
      return move;
    }

    /** Only a task whose processes are there is measured. */
    async function expectToRun(node, task) {
      await until(() => node.useOf(task));
      node.driver.stop(task.stay, "cancelled");
      expect([await causeOf(node, task), node.startsOf(task)]).toEqual(["cancelled", 1]);
    }

    test("hands the task over, however often each step is asked for", async (context) => {
      const { source, target, task, ticket } = await prepared(context);
      expect(await target.prepare(moved(task))).toEqual({ ticket });
      const results = await Promise.all([source.transfer(task, ticket), source.transfer(task, ticket)]);
      expect(results).toMatchObject([
        { measured: expect.anything() },
        { error: "it is already moving", halted: false },
      ]);
      expect(await source.transfer(task, ticket)).toEqual({ error: "it is not running", halted: true });
      for (let times = 0; times < 2; times++) {
        target.driver.start(moved(task));
        source.driver.completeDeparture(task.stay);
      }
      expect(await causeOf(source, task)).toBe("migrated");
      await expectToRun(target, moved(task));
      await until(() => source.taskFolders().length + target.taskFolders().length === 0);
    });

    test("resumes the task at the source, as the next stay", async (context) => {
      const { source, target, task } = await transferred(context);
      target.driver.abandonArrival(moved(task).stay);
      source.driver.resume(task.stay, moved(task, 2));
      source.driver.resume(task.stay, moved(task, 2));
      expect(await causeOf(source, task)).toBe("migrated");
      await expectToRun(source, moved(task, 2));
      expect(await target.attach()).toEqual([]);
    });

    test("stops a halted task, and ends likewise the stay that was to resume it", async (context) => {
      const { source, task } = await transferred(context);
      source.driver.stop(task.stay, "cancelled");
      source.driver.resume(task.stay, moved(task, 2));
      expect(await causeOf(source, task)).toBe("cancelled");
      expect(await source.ended(moved(task, 2))).toMatchObject({ cause: "cancelled", ranMs: 0 });
      expect(source.startsOf(moved(task, 2))).toBe(0);
    });

    test("gives up the transfer of a task that is stopped", async (context) => {
      const { source, task, ticket } = await prepared(context);
      const result = source.transfer(task, ticket);
      source.driver.stop(task.stay, "cancelled");
      expect(await result).toEqual({ error: expect.any(String), halted: false });
      expect(await causeOf(source, task)).toBe("cancelled");
    });
  });
});
