import fc from "fast-check";
import { expect, test } from "vitest";
import { StayMap } from "../../protocol/stay-map.ts";
import { SEEDED } from "../policy/support.ts";

test("a stay map agrees with a Map, below and above the size at which it becomes one", () => {
  const id = fc.record({ job: fc.constantFrom("a", "b"), index: fc.nat(9), attempt: fc.nat(1), move: fc.nat(1) });
  const steps = fc.array(fc.tuple(id, fc.nat(3)), { maxLength: 250, size: "max" });
  const agrees = (planned) => {
    const [map, model] = [new StayMap(({ stay }) => stay), new Map()];
    for (const [serial, [stay, action]] of planned.entries()) {
      const key = JSON.stringify(stay);
      expect(map.get({ ...stay })).toBe(model.get(key));
      if (action === 0) {
        map.delete({ ...stay });
        model.delete(key);
      } else map.set(model.set(key, { stay, serial }).get(key));
    }
    expect([map.size, ...map]).toEqual([model.size, ...model.values()]);
  };
  fc.assert(fc.property(steps, agrees), SEEDED);
});
