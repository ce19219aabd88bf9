export function shuffled<T>(items: readonly T[], random: () => number): T[] {
  return items
    .map((item) => ({ item, position: random() }))
    .sort((left, right) => left.position - right.position)
    .map(({ item }) => item);
}
