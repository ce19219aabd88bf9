/** Higher is better. A subset that does not solve the problem scores below 0, and nearer 0 the closer it comes. */
export type Fitness<T> = (subset: readonly T[]) => number;

const MAX_FOR_EXACT_SEARCH = 12;
const RESTARTS = 25;
const RESTARTS_WITHOUT_GAIN = 6;
const STEPS = 5;
/** Bounds the cost of a step on a node with thousands of tasks. */
const MAX_NEIGHBOURS = 200;

interface Found<T> {
  readonly subset: readonly T[];
  readonly fitness: number;
}

function searchExactly<T>(items: readonly T[], fitnessOf: Fitness<T>): Found<T> {
  let best: Found<T> = { subset: [], fitness: fitnessOf([]) };
  const subset: T[] = [];
  const extendFrom = (first: number): void => {
    for (let next = first; next < items.length; next++) {
      subset.push(items[next] as T);
      const fitness = fitnessOf(subset);
      if (fitness > best.fitness) best = { subset: [...subset], fitness };
      extendFrom(next + 1);
      subset.pop();
    }
  };
  extendFrom(0);
  return best;
}

/** The best subset that differs by adding, dropping or swapping one item that is not tabu. */
function bestNeighbour<T>(
  { subset }: Found<T>,
  items: readonly T[],
  tabu: Set<T>,
  fitnessOf: Fitness<T>,
  random: () => number,
): Found<T> | undefined {
  const outside = items.filter((item) => !tabu.has(item) && !subset.includes(item));
  const changes: [dropped: T | undefined, added: T | undefined][] = outside.map((added) => [undefined, added]);
  const swapChance = MAX_NEIGHBOURS / (subset.length * outside.length);
  for (const dropped of subset) {
    changes.push([dropped, undefined]);
    for (const added of outside) if (random() < swapChance) changes.push([dropped, added]);
  }
  let best: (Found<T> & { dropped: T | undefined }) | undefined;
  for (const [dropped, added] of changes) {
    const next = subset.filter((item) => item !== dropped);
    if (added !== undefined) next.push(added);
    const fitness = fitnessOf(next);
    if (!best || fitness > best.fitness) best = { subset: next, fitness, dropped };
  }
  if (best?.dropped !== undefined) tabu.add(best.dropped);
  return best;
}

/** Adds items in random order until the subset is a solution. */
function randomStart<T>(items: readonly T[], fitnessOf: Fitness<T>, random: () => number): Found<T> {
  const unused = [...items];
  const subset: T[] = [];
  while (unused.length > 0 && fitnessOf(subset) < 0) subset.push(...unused.splice(random() * unused.length, 1));
  return { subset, fitness: fitnessOf(subset) };
}

function searchByTabu<T>(items: readonly T[], fitnessOf: Fitness<T>, random: () => number): Found<T> {
  let best: Found<T> = { subset: items, fitness: fitnessOf(items) };
  let lastGain = 0;
  for (let restart = 0; restart < RESTARTS && restart - lastGain <= RESTARTS_WITHOUT_GAIN; restart++) {
    const tabu = new Set<T>();
    let current: Found<T> | undefined = randomStart(items, fitnessOf, random);
    for (let idleSteps = 0, peak = Number.NEGATIVE_INFINITY; current && idleSteps < STEPS; idleSteps++) {
      if (current.fitness > peak) [peak, idleSteps] = [current.fitness, 0];
      if (current.fitness > best.fitness) [best, lastGain] = [current, restart];
      current = bestNeighbour(current, items, tabu, fitnessOf, random);
    }
  }
  return best;
}

/** The fittest subset that solves the problem: exact for a small set, by tabu search for a large one. */
export function bestSubset<T>(items: readonly T[], fitnessOf: Fitness<T>, random: () => number): T[] | undefined {
  if (fitnessOf(items) < 0) return undefined;
  const isSmall = items.length <= MAX_FOR_EXACT_SEARCH;
  return [...(isSmall ? searchExactly(items, fitnessOf) : searchByTabu(items, fitnessOf, random)).subset];
}
