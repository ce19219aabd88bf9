import { expect, test } from "vitest";
import { Rig } from "../support.ts";

test("a node's state names its link and its load, as /health shows them", () => {
  const rig = new Rig();
  const node = rig.addNode("n1", { problems: [{ check: "disk", detail: "its disk is full" }] });
  const states = [node.state()];
  rig.pass(0);
  states.push(node.state());
  rig.pass(10);
  states.push(node.state());
  const namesake = rig.addNode("other", { name: "n1" });
  rig.pass(5);
  expect(namesake.state()).toBe("serving.joining+stable");
  rig.crash("other");
  rig.ask("n1", { type: "DrainCommand", undo: false });
  states.push(node.state());
  rig.crash("master");
  rig.pass(60);
  expect([...states, node.state()]).toEqual([
    "recovering",
    "serving.joining+stable",
    "serving.connected+stable",
    "serving.connected+draining",
    "serving.cutOff+draining",
  ]);
});
