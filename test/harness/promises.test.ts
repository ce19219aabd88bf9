import { expect, test } from "vitest";
import { failuresOf } from "../../cli/output/summary.ts";
import { REAL_ROLES } from "../../harness/sim/roles.ts";
import { keyOf, ledgerKeys } from "../../protocol/ledger/records.ts";
import { simulate } from "../support/simulate.ts";

// Each case runs the real agents twice: as they are, when no check may fire, and with one of them broken.

/** `object`, with some of its methods replaced. */
const altered = (object, changes) =>
  new Proxy(object, {
    get: (_, key) => changes[key] ?? (typeof object[key] === "function" ? object[key].bind(object) : object[key]),
  });

const masterWithLedger = (changes) => ({
  startGlobalMaster: (config, ports) =>
    REAL_ROLES.startGlobalMaster(config, { ...ports, ledger: altered(ports.ledger, changes(ports.ledger, ports)) }),
});

/** A global master whose journal batches are changed on their way to the ledger. */
const masterThatWrites = (rewrite) =>
  masterWithLedger((ledger) => ({
    write: (record, ...rest) =>
      ledger.write(record.kind === "journal" ? { ...record, ...rewrite(record) } : record, ...rest),
  }));

const nodeWithMachine = (changes) => ({
  startNode: (config, ports) =>
    REAL_ROLES.startNode({ ...config, machine: altered(config.machine, changes(config.machine, ports)) }, ports),
});

const nodeWithDriver = (changes) =>
  nodeWithMachine(({ driver }, ports) => ({ driver: altered(driver, changes(driver, ports)) }));

const nodeThatClaims = (lie) => nodeWithMachine((machine) => ({ describe: () => ({ ...machine.describe(), ...lie }) }));

const QUICK = { trace: false, validate: false };

const submit = (job, at = "0s") => ({ at, submit: { name: "x", duration: "1m", ...job } });
const secondNode = { at: "5s", addNode: { cpu: 2, memory: "4Gi" } };
const cutOff = { at: "10s", partition: "a-node-1", for: "2m" };
const migrate = { at: "10s", migrate: { job: "x" } };

const CASES = [
  {
    promise: 1,
    fault: "a final state is changed",
    steps: [submit()],
    roles: masterThatWrites(({ tasks }) => ({
      tasks: tasks.flatMap((task) => (task.state === "succeeded" ? [task, { ...task, state: "cancelled" }] : [task])),
    })),
    says: /recorded as succeeded, and then as cancelled/,
  },
  {
    promise: 1,
    fault: "an unfinished job is erased",
    steps: [submit()],
    roles: masterWithLedger((ledger) => ({
      watch: (prefix, watcher) =>
        ledger.watch(prefix, {
          caughtUp: () => watcher.caughtUp(),
          entry(entry) {
            if (entry.record.kind === "job") ledger.erase(keyOf(entry.record), undefined, () => {});
            watcher.entry(entry);
          },
        }),
    })),
    says: /global-1 erased job x, which has not ended/,
  },
  {
    promise: 1,
    fault: "the journal is cut short",
    steps: [submit()],
    roles: masterWithLedger((ledger, { clock }) => {
      clock.after(30_000, () => ledger.erase(ledgerKeys.journal("default"), undefined, () => {}));
      return {};
    }),
    says: /erased the only current record of task 0/,
  },
  {
    promise: 1,
    fault: "a job's end is never recorded",
    steps: [submit()],
    roles: masterThatWrites(() => ({ jobs: [] })),
    says: /job x has had nothing to run, and no end/,
  },
  {
    promise: 2,
    fault: "a node lets a task outlive its lease",
    steps: [submit({ onDisconnect: "stop", duration: "3m" }), secondNode, cutOff],
    roles: nodeWithDriver(() => ({ extendLease() {} })),
    says: /attempt 2 on a-node-2, while attempt 1 on a-node-1 still runs, despite onDisconnect: stop/,
  },
  {
    promise: 2,
    fault: "a master launches before it writes",
    steps: [submit()],
    roles: masterThatWrites(({ tasks }) => ({ tasks: tasks.filter(({ state }) => state === "succeeded") })),
    says: /started as attempt 1 on a-node-1, which the ledger does not hold/,
  },
  {
    promise: 2,
    fault: "a replaced attempt gives the result",
    steps: [submit(), secondNode, cutOff],
    roles: masterThatWrites(({ tasks }) => ({
      tasks: tasks.map((task) =>
        task.state === "succeeded" ? { ...task, stays: [{ ...task.stays.at(-1), attempt: 1 }] } : task,
      ),
    })),
    says: /recorded as succeeded by attempt 1 on a-node-1, though attempt 2 on a-node-2 is newer/,
  },
  {
    promise: 2,
    fault: "a node reports a failure as a success",
    steps: [submit({ exitCode: 3 })],
    roles: nodeWithDriver((driver) => ({
      attach: (listener) =>
        driver.attach(altered(listener, { ended: (stay, ending) => listener.ended(stay, { ...ending, exitCode: 0 }) })),
    })),
    says: /recorded as succeeded though no stay/,
  },
  {
    promise: 2,
    fault: "an old copy is never ended",
    steps: [submit({ type: "service", duration: "forever" }), secondNode, cutOff],
    roles: nodeWithDriver(() => ({ stop() {} })),
    says: /attempt 1 on a-node-1 of task 0 .* has run on, though it is not wanted/,
  },
  {
    promise: 3,
    fault: "a node takes more than it has",
    steps: [submit({ count: 3 })],
    roles: nodeThatClaims({ capacity: { cpuMillis: 3000, memoryBytes: 0 } }),
    says: /a-node-1 took task 2 .* 1 cpu does not fit beside 2 cpu of work, in 2 cpu/,
  },
  {
    promise: 3,
    fault: "production requests pass the capacity",
    policy: { admission: "usage" },
    steps: [submit({ count: 2, priority: "production", use: { cpu: 0.1 } }), submit({ priority: "production" }, "9s")],
    roles: nodeThatClaims({ capacity: { cpuMillis: 3000, memoryBytes: 0 } }),
    says: /does not fit beside 2 cpu of production work/,
  },
  {
    promise: 3,
    fault: "a node takes a task whose constraint it does not meet",
    steps: [submit({ constraints: "disk = ssd" })],
    roles: nodeThatClaims({ labels: { disk: "ssd" } }),
    says: /it does not meet disk = ssd/,
  },
  {
    promise: 3,
    fault: "a task is forced in where nothing can make way",
    steps: [submit({ count: 3 })],
    roles: {
      ...nodeThatClaims({ capacity: { cpuMillis: 3000, memoryBytes: 0 } }),
      startLocalMaster(config, ports) {
        const send = ({ message, ...envelope }) =>
          ports.bus.send({ ...envelope, message: "assignment" in message ? { ...message, forced: true } : message });
        return REAL_ROLES.startLocalMaster(config, { ...ports, bus: altered(ports.bus, { send }) });
      },
    },
    says: /by force, but .* work that has nowhere to go/,
  },
  {
    promise: 3,
    fault: "two tasks get more than one GPU between them",
    steps: [submit({ count: 2, resources: { gpu: 0.6 } })],
    roles: nodeWithDriver((driver) => ({ start: (assignment) => driver.start({ ...assignment, devices: [0] }) })),
    says: /its GPU 0 has no room for it/,
  },
  {
    promise: 5,
    fault: "a suspended task is never resumed",
    steps: [submit({ count: 2, preemption: "suspend" }), submit({ priority: "production" }, "9s")],
    roles: nodeWithDriver((driver) => ({
      throttle: (stay, millis) => millis === undefined || driver.throttle(stay, millis),
    })),
    says: /has been held back, though its node has room/,
  },
  {
    promise: 4,
    fault: "a target confirms without reserving",
    steps: [submit(), secondNode, migrate],
    roles: nodeWithDriver((_, { clock }) => ({
      prepareArrival: (__, done) => clock.after(0, () => done({ ticket: { machine: clock.name } })),
    })),
    says: /a-node-1 began to move task 0 .* its target had reserved nothing/,
  },
  {
    promise: 4,
    fault: "a reservation is never released",
    steps: [submit({ resources: { memory: "2Gi" } }), secondNode, migrate, { at: "12s", cancel: "x" }],
    roles: nodeWithDriver(() => ({ abandonArrival() {} })),
    says: /a-node-2 has kept a reservation/,
  },
  {
    promise: 4,
    fault: "a failed move leaves the task halted",
    steps: [
      submit({ migration: "checkpoint", resources: { memory: "2Gi" } }),
      secondNode,
      migrate,
      { at: "12s", kill: "a-node-2" },
    ],
    until: "30m",
    roles: nodeWithDriver((driver) => ({
      transfer: (stay, ticket, cost, done) =>
        driver.transfer(stay, ticket, cost, (result) => result.error || done(result)),
    })),
    says: /has been halted for a move that is over/,
  },
  {
    promise: 5,
    fault: "a master overlooks a job",
    steps: [submit()],
    roles: masterWithLedger((ledger) => ({
      watch: (prefix, watcher) =>
        ledger.watch(
          prefix,
          altered(watcher, { entry: (entry) => entry.record.kind === "job" || watcher.entry(entry) }),
        ),
    })),
    says: /task 0 of job x .* has had no run and no result, though it fits on a-node-1/,
  },
  {
    promise: 5,
    fault: "tasks are evicted before they can end",
    steps: [submit()],
    roles: nodeWithDriver((driver, { clock }) => ({
      start(assignment) {
        driver.start(assignment);
        clock.after(10_000, () => driver.stop(assignment.stay, "evicted"));
      },
    })),
    says: /keep losing their runs/,
  },
  {
    promise: 5,
    fault: "an agent spins",
    steps: [submit()],
    roles: nodeWithDriver((_, { clock }) => {
      const spin = () => clock.after(0, spin);
      spin();
      return {};
    }),
    says: /time stands still/,
  },
  {
    promise: 6,
    fault: "a restarted agent stops its tasks instead of adopting them",
    steps: [submit(), { at: "10s", restart: "a-node-1" }],
    roles: nodeWithDriver((driver) => ({
      attach(listener) {
        const recovered = (stays) => {
          for (const { assignment } of stays) driver.stop(assignment.stay, "superseded");
          listener.recovered(stays);
        };
        driver.attach(altered(listener, { recovered }));
      },
    })),
    says: /was stopped as superseded for no cause/,
  },
  {
    promise: 6,
    fault: "a restarted agent forgets a result",
    steps: [submit({ duration: "11s" }), { at: "10s", crash: "a-node-1", for: "2s" }],
    roles: nodeWithDriver((driver) => ({
      attach: (listener) => driver.attach(altered(listener, { recovered: () => listener.recovered([]) })),
    })),
    says: /was started again, though attempt 1 on a-node-1 had succeeded/,
  },
  {
    promise: null,
    fault: "an agent throws",
    steps: [submit()],
    roles: nodeWithDriver(() => ({
      start() {
        throw new Error("on purpose");
      },
    })),
    says: /a-node-1 logged an error: .*on purpose/s,
  },
];

function scenarioFor({ steps, policy, until }) {
  const cluster = { cells: [{ name: "a", nodes: [{ cpu: 2, memory: "4Gi", gpu: 2 }] }] };
  return { seed: 7, until, cluster, timing: { heartbeat: "10s" }, policy, steps };
}

test.each(CASES)("the check of promise $promise fires when $fault", async (each) => {
  await simulate(scenarioFor(each), QUICK);
  const { summary } = await simulate(scenarioFor(each), { roles: each.roles, mayFail: true, ...QUICK });
  const violation = { promise: each.promise, seed: 7, detail: expect.stringMatching(each.says) };
  expect(summary.violations).toContainEqual(expect.objectContaining(violation));
});

test("a violation is shown with its seed and the messages about its task", async () => {
  const each = CASES.find(({ fault }) => fault === "a node takes more than it has");
  const { summary } = await simulate(scenarioFor(each), { roles: each.roles, mayFail: true });
  const text = failuresOf(summary);
  expect(text).toMatch(/^haggle: promise 3 was broken at [\d.]+s: a-node-1 took task 2 .*\n {2}With seed 7/);
  expect(text).toMatch(/global-1 +-> a-master-1 +LaunchRequest/);
  expect(text).toMatch(/a-master-1 +-> a-node-1 +TaskMigrationProcessRequest +\w+\[2\]/);
  expect(text).not.toMatch(/TaskMigrationProcessRequest +\w+\[1\]/);
});
