import { describe, expect, test } from "vitest";
import { Rig, SERVICE } from "../support.ts";

describe("a second machine with a node's name", () => {
  const rigWithTwins = () => {
    const rig = new Rig();
    rig.addNode("source");
    rig.submit("web", SERVICE);
    rig.pass(1);
    rig.addNode("first", { name: "twin" });
    rig.pass(1);
    const second = rig.addNode("second", { name: "twin" });
    rig.pass(5);
    return { rig, second };
  };

  const remove = (rig, node) => rig.ask("@master/a", { type: "RemoveNodeCommand", node }).status;

  test("is told so once, and so is whoever lists the nodes", () => {
    const { rig, second } = rigWithTwins();
    expect(rig.logs.filter(({ level }) => level === "warn")).toEqual([
      { level: "warn", agent: "master", text: expect.stringContaining("a second machine with the name twin") },
      { level: "warn", agent: "second", text: expect.stringContaining("another machine has the name twin") },
    ]);
    expect(second.isReady()).toBe(false);
    const { warnings } = rig.ask("@master/a", { type: "NodesQuery", offset: 0 });
    expect(warnings).toEqual([expect.stringContaining('"haggle nodes remove twin"')]);
  });

  test("is kept out while the first is lost, under a new master too, until the first is removed", () => {
    const { rig, second } = rigWithTwins();
    expect(remove(rig, "twin")).toBe("alive");
    rig.crash("first");
    rig.pass(30);
    expect(second.isReady()).toBe(false);
    rig.start("startLocalMaster", "master");
    rig.pass(5);
    // The new master cannot know yet that every lease has run out.
    expect(remove(rig, "twin")).toBe("removing");
    rig.pass(5);
    expect(second.isReady()).toBe(false);
    rig.pass(20);
    expect([remove(rig, "twin"), remove(rig, "twin")]).toEqual(["removing", "absent"]);
    rig.pass(5);
    expect(second.isReady()).toBe(true);
  });

  test("does not cost a frozen node its tasks", () => {
    const rig = new Rig();
    rig.addNode("first", { name: "twin" });
    rig.submit("once", { duration: "1m", onDisconnect: "wait" });
    rig.pass(1);
    rig.addNode("second", { name: "twin" });
    rig.pause("first", 25);
    rig.pass(70);
    expect(rig.status("once").job.state).toBe("succeeded");
    expect(rig.starts.map(({ machine }) => machine)).toEqual(["first"]);
  });

  test("finds the first one's tasks given up once that is removed", () => {
    const rig = new Rig();
    rig.addNode("first", { name: "twin" });
    rig.submit("once", { duration: "1m", onDisconnect: "wait" });
    rig.pass(1);
    rig.crash("first");
    rig.pass(100);
    expect(rig.status("once").job.state).toBe("running");
    remove(rig, "twin");
    expect(rig.status("once").job.state).toBe("failed");
    expect(rig.ask("@master/a", { type: "NodesQuery", offset: 0 }).nodes).toEqual([]);
  });

  test("takes no task that moves to that name", () => {
    const { rig } = rigWithTwins();
    // A restart puts the rightful machine behind the other, in the order in which they hear of things.
    rig.addNode("first", { name: "twin" });
    rig.pass(1);
    rig.ask("source", { type: "MigrateCommand", task: { job: "web", index: 0 }, to: "twin" }, 10);
    expect(rig.starts.map(({ machine }) => machine)).toEqual(["source", "first"]);
  });
});

test.each([
  ["died", [expect.stringContaining("no word from gone since")]],
  ["stepped down", []],
])("a new master warns of a missing node only after a crash: the last one %s", (end, warnings) => {
  const rig = new Rig();
  rig.addNode("gone");
  rig.pass(5);
  const last = rig.start("startLocalMaster", "master");
  rig.pass(5);
  if (end === "stepped down") last.leave();
  rig.crash("gone");
  rig.pass(1);
  rig.start("startLocalMaster", "master");
  rig.pass(30);
  expect(rig.ask("@master/a", { type: "NodesQuery", offset: 0 }).warnings).toEqual(warnings);
});
