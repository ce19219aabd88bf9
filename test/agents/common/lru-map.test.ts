import { expect, test } from "vitest";
import { LruMap } from "../../../agents/common/lru-map.ts";

test("drops the entry that has gone unused for longest", () => {
  const map = new LruMap(2);
  map.set("a", 1);
  map.set("b", 2);
  map.get("a");
  map.set("c", 3);
  expect(["a", "b", "c"].map((key) => map.get(key))).toEqual([1, undefined, 3]);
});
