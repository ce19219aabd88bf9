export function probeCountFor(tasks: number, probeRatio: number, minProbes = 0): number {
  return Math.max(minProbes, Math.ceil(tasks * probeRatio - 1e-9));
}

/**
 * Up to `count` different items that pass the test, each as likely as any other. It shuffles `items` as far as it
 * needs to, so the cost follows the size of the sample.
 */
export function sampleOf<T>(items: T[], count: number, test: (item: T) => boolean, random: () => number): T[] {
  const sample: T[] = [];
  for (let next = 0; next < items.length && sample.length < count; next++) {
    const other = next + Math.floor(random() * (items.length - next));
    const item = items[other] as T;
    items[other] = items[next] as T;
    items[next] = item;
    if (test(item)) sample.push(item);
  }
  return sample;
}

/** How many of `count` probes each node gets. No node gets a second until each has one. */
export function dealProbes<T>(
  nodes: T[],
  count: number,
  test: (node: T) => boolean,
  random: () => number,
): Map<T, number> {
  const sample = sampleOf(nodes, count, test, random);
  const each = Math.floor(count / sample.length);
  return new Map(sample.map((node, index) => [node, each + (index < count % sample.length ? 1 : 0)]));
}
