// How many idle reservations a job needs, when machines and whole racks can fail.

export interface FailureRates {
  readonly rackFailure: number;
  readonly machineFailure: number;
}

export interface RackPosition {
  readonly node: string;
  readonly rack: string;
}

export function convolve(left: readonly number[], right: readonly number[]): number[] {
  const sums = new Array<number>(left.length + right.length - 1).fill(0);
  for (const [lost, chance] of right.entries()) {
    if (chance === 0) continue;
    for (const [other, otherChance] of left.entries())
      sums[lost + other] = (sums[lost + other] ?? 0) + chance * otherChance;
  }
  return sums;
}

/** Item f is the chance that exactly f of the members are lost. There is one site for each member. */
export function lossDistribution(
  sites: readonly RackPosition[],
  { rackFailure, machineFailure }: FailureRates,
): number[] {
  const racks = new Map<string, Map<string, number>>();
  for (const { node, rack } of sites) {
    const machines = racks.get(rack) ?? new Map<string, number>();
    racks.set(rack, machines.set(node, (machines.get(node) ?? 0) + 1));
  }
  let total = [1];
  for (const machines of racks.values()) {
    let rack = [1];
    for (const members of machines.values()) {
      rack = convolve(rack, [1 - machineFailure, ...new Array<number>(members - 1).fill(0), machineFailure]);
    }
    const all = rack.length - 1;
    total = convolve(
      total,
      rack.map((chance, lost) => (1 - rackFailure) * chance + (lost === all ? rackFailure : 0)),
    );
  }
  return total;
}

/** The chance that more members are lost than there are backups. Backups can be lost too. */
export function riskOf(tasks: readonly RackPosition[], backups: readonly RackPosition[], odds: FailureRates): number {
  return lossDistribution([...tasks, ...backups], odds)
    .slice(backups.length + 1)
    .reduce((sum, chance) => sum + chance, 0);
}

/** The candidate on the least used rack, and then the least used machine. Earlier ones win ties. */
export function bestSpreadOf<T extends RackPosition>(
  candidates: readonly T[],
  members: readonly RackPosition[],
): T | undefined {
  const counts = { rack: new Map<string, number>(), node: new Map<string, number>() };
  for (const member of members) {
    for (const key of ["rack", "node"] as const) counts[key].set(member[key], (counts[key].get(member[key]) ?? 0) + 1);
  }
  const crowding = ({ rack, node }: RackPosition): number =>
    (counts.rack.get(rack) ?? 0) + (counts.node.get(node) ?? 0) / 1e4;
  return candidates.reduce<T | undefined>(
    (best, each) => (!best || crowding(each) < crowding(best) ? each : best),
    undefined,
  );
}

/** Adds backups to those `held` until the risk is under `target`, or no candidate is left. Each is used once. */
export function planBackups<T extends RackPosition>(
  tasks: readonly RackPosition[],
  held: readonly RackPosition[],
  candidates: readonly T[],
  target: number,
  odds: FailureRates,
): { added: T[]; risk: number } {
  const added: T[] = [];
  for (let rest = candidates; ; ) {
    const risk = riskOf(tasks, [...held, ...added], odds);
    const next = risk < target ? undefined : bestSpreadOf(rest, [...tasks, ...held, ...added]);
    if (!next) return { added, risk };
    added.push(next);
    rest = rest.filter((each) => each !== next);
  }
}
