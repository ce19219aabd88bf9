import { describe, expect, test } from "vitest";
import { REAL_ROLES } from "../../harness/sim/roles.ts";
import { ledgerKeys, RESTORED_WRITE_ID } from "../../protocol/ledger/records.ts";
import { Rig } from "./support.ts";

const LONG = { duration: "1h", resources: { cpu: 1 } };
const JOURNAL = ledgerKeys.journal("default");

const write = (rig, record) => rig.client.ledger.write(record, undefined, () => {});
const endRestore = (rig) =>
  write(rig, { kind: "journal", queue: "default", writeId: `${RESTORED_WRITE_ID}1`, jobs: [], tasks: [] });
const remove = (rig, node) => rig.ask("@master/a", { type: "RemoveNodeCommand", node }).status;

/** Four tasks run, and the journal is as in a backup from before their launch. No global master runs. */
function aheadOfBackup() {
  const rig = new Rig({ timing: { heartbeat: "2s" } });
  for (const name of ["n1", "n2", "n3", "n4"]) rig.addNode(name, { cores: 1 });
  rig.submit("x", { ...LONG, count: 4 });
  rig.pass(5);
  rig.crash("global");
  rig.client.ledger.erase(JOURNAL, undefined, () => {});
  rig.pass(0.1);
  return rig;
}

function expectAdopted(rig) {
  expect(rig.starts).toHaveLength(4);
  expect(rig.status("x").job.tasks.running).toBe(4);
}

describe("after a restore", () => {
  test.each([20, 200])("tasks are adopted though their cell's master starts %i s later", (seconds) => {
    const rig = aheadOfBackup();
    rig.crash("master");
    rig.addNode("idle", { cores: 4 });
    endRestore(rig);
    rig.start("startGlobalMaster", "global");
    rig.pass(seconds);
    rig.pause("n1", 1);
    rig.start("startLocalMaster", "master");
    rig.pass(30);
    expectAdopted(rig);
  });

  test("a master that takes over from one that has adopted some tasks waits for the rest", () => {
    const rig = aheadOfBackup();
    rig.addNode("idle", { cores: 4 });
    rig.pause("n1", 6);
    rig.start("startLocalMaster", "master");
    endRestore(rig);
    rig.start("startGlobalMaster", "global");
    rig.pass(2);
    expect(rig.status("x").job.tasks.running).toBe(3);
    rig.start("startGlobalMaster", "global");
    rig.pass(30);
    expectAdopted(rig);
  });

  test("a cell that never returns holds up new work only until it counts as lost", () => {
    const rig = aheadOfBackup();
    rig.addNode("idle");
    const lease = { holder: "gone", incarnation: "1", heartbeatMs: 2000, vacant: true };
    write(rig, { kind: "cell-lease", cell: "b", term: 1, ...lease });
    endRestore(rig);
    rig.start("startGlobalMaster", "global");
    rig.submit("y", { duration: "1s" });
    rig.pass(70);
    expect(rig.status("y").job.state).toBe("succeeded");
  });

  test("a master that claimed the queue just before the restore ended stops no task", () => {
    const rig = aheadOfBackup();
    const ports = rig.world.spawn("global");
    let isEnded = false;
    const watch = (prefix, watcher) => {
      if (isEnded || prefix[0] !== "journal") return ports.ledger.watch(prefix, watcher);
      isEnded = true;
      endRestore(rig);
      let cancel = ports.clock.after(100, () => {
        cancel = ports.ledger.watch(prefix, watcher);
      });
      return () => cancel();
    };
    const ledger = Object.assign(Object.create(ports.ledger), { watch });
    REAL_ROLES.startGlobalMaster({ name: "global", settings: rig.settings }, { ...ports, ledger });
    rig.pass(30);
    expectAdopted(rig);
  });

  test("a master that was already leading keeps a restored name for its machine", () => {
    const rig = new Rig();
    rig.pass(1);
    write(rig, { kind: "node", cell: "a", name: "n1", identity: "first" });
    rig.pass(1);
    rig.addNode("second", { name: "n1" });
    rig.pass(1);
    expect(rig.ask("@master/a", { type: "NodesQuery", offset: 0 }).nodes).toEqual([]);
  });
});

test("a global master's claim from a lost ledger does not outrank its claim from the new one", () => {
  const rig = new Rig();
  rig.crash("global");
  const ports = rig.world.spawn("global");
  const send = ({ message, ...envelope }) =>
    ports.bus.send({ ...envelope, message: message.type === "QueueClaim" ? { ...message, term: 1e6 } : message });
  const bus = { send, listen: (address, receive) => ports.bus.listen(address, receive) };
  const earlier = REAL_ROLES.startGlobalMaster({ name: "global", settings: rig.settings }, { ...ports, bus });
  rig.addNode("n1");
  rig.pass(5);
  earlier.stop();
  ports.clock.kill();
  rig.start("startGlobalMaster", "global");
  rig.submit("x", { duration: "1s" });
  rig.pass(20);
  expect(rig.status("x")?.job.state).toBe("succeeded");
});

test("a task that waits for a node whose name is already free ends when that node is removed again", () => {
  const rig = new Rig({ timing: { heartbeat: "2s" } });
  rig.addNode("n1");
  rig.submit("x", { ...LONG, onDisconnect: "wait" });
  rig.pass(5);
  rig.crash("n1");
  rig.crash("global");
  rig.pass(30);
  expect([remove(rig, "n1"), remove(rig, "n1")]).toEqual(["removing", "absent"]);
  rig.start("startGlobalMaster", "global");
  rig.pass(5);
  expect([remove(rig, "n1"), remove(rig, "n1")]).toEqual(["removing", "absent"]);
  expect(rig.status("x").job.state).toBe("failed");
});

test("the cancellation of a job that the ledger does not know is erased after retention, so its id is free again", () => {
  const rig = new Rig({ timing: { retention: "1m" } });
  rig.addNode("n1");
  rig.pass(1);
  rig.client.ledger.write({ kind: "cancel", queue: "default", job: "keyed" }, 0, () => {});
  rig.pass(90);
  rig.submit("keyed", { duration: "1s" });
  rig.pass(2);
  expect(rig.status("keyed").job.state).toBe("succeeded");
});
