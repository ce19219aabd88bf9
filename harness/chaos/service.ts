import type { Dice } from "./dice.ts";

/** Versions of one service, each of which replaces the last. Some never become healthy. */
export function versionsOf(dice: Dice, latestMs: number): { atMs: number; name: string; submit: object }[] {
  const service = {
    type: "service",
    duration: "forever",
    resources: { cpu: 0.5 },
    priority: dice.pick(["production", "batch"]),
    migration: dice.pick(["restart", "restart", "live"]),
    onDisconnect: dice.pick(["replace", "stop"]),
    health: { every: "1s", startWithin: "2s" },
    maxUnavailable: dice.between(1, 2),
    ...dice.pick([{}, { spread: "node" }, { prefer: "disk = ssd" }, { restartRisk: "1%" }]),
  };
  const timesMs = dice.several(2, 4, () => dice.between(0, latestMs)).sort((left, right) => left - right);
  return timesMs.map((atMs, index) => {
    const name = `version-${index + 1}`;
    const update = index > 0 && { replaces: `version-${index}`, exitCode: dice.pick([0, 0, 1]) };
    return { atMs, name, submit: { name, count: dice.between(2, 4), ...service, ...update } };
  });
}
