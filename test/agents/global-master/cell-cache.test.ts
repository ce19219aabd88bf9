import { expect, test } from "vitest";
import { CachedNode } from "../../../agents/global-master/cells/cell-cache.ts";

const capacity = { cpuMillis: 2000, memoryBytes: 1, countableMillis: { gpu: 1000 } };
const view = { name: "n", state: "ready", labels: { node: "n", rack: "1" }, capacity, tasks: 0 };

test.each([
  ["only its load is new", { tasks: 3 }, true],
  ["a label has changed", { labels: { node: "n", rack: "2" } }, false],
  ["a label has gone", { labels: { node: "n" } }, false],
  ["a label is new", { labels: { ...view.labels, zone: "a" } }, false],
  ["it has lost its GPU", { capacity: { cpuMillis: 2000, memoryBytes: 1 } }, false],
  ["it is draining", { state: "draining" }, false],
])("a freshly decoded view is compared by value: %s", (_, change, isSame) => {
  const node = new CachedNode(undefined, 0, view);
  expect(node.isDescribedBy(structuredClone({ ...view, ...change }))).toBe(isSame);
});
