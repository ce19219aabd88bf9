import { expect, test } from "vitest";
import { SlotSet } from "../../../agents/common/slot-set.ts";

test("a slot set keeps the latest node of each slot, in the order of entry, and starts afresh once taken", () => {
  const set = new SlotSet();
  const nodes = [70, 0, 70, 3].map((slot, serial) => ({ slot, serial }));
  for (const node of nodes) set.add(node);
  expect(set.takeAll()).toEqual([nodes[2], nodes[1], nodes[3]]);
  set.add(nodes[3]);
  expect(set.takeAll()).toEqual([nodes[3]]);
});
