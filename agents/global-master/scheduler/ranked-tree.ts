export interface TreeEntry<T> {
  readonly item: T;
  readonly rank: number;
  /** Breaks ties, and is unique. */
  readonly serial: number;
  readonly cpuMillis: number;
  readonly memoryBytes: number;
}

export type Fits = (cpuMillis: number, memoryBytes: number) => boolean;

interface Branch<T> {
  readonly entry: TreeEntry<T>;
  readonly weight: number;
  left: Tree<T>;
  right: Tree<T>;
  leastCpuMillis: number;
  leastMemoryBytes: number;
}
type Tree<T> = Branch<T> | undefined;

function precedes<T>(left: TreeEntry<T>, right: TreeEntry<T>): boolean {
  return left.rank < right.rank || (left.rank === right.rank && left.serial < right.serial);
}

function measured<T>(branch: Branch<T>): Branch<T> {
  const { entry, left, right } = branch;
  const none = Number.POSITIVE_INFINITY;
  branch.leastCpuMillis = Math.min(entry.cpuMillis, left?.leastCpuMillis ?? none, right?.leastCpuMillis ?? none);
  branch.leastMemoryBytes = Math.min(
    entry.memoryBytes,
    left?.leastMemoryBytes ?? none,
    right?.leastMemoryBytes ?? none,
  );
  return branch;
}

function merge<T>(left: Tree<T>, right: Tree<T>): Tree<T> {
  if (!left || !right) return left ?? right;
  if (left.weight > right.weight) left.right = merge(left.right, right);
  else right.left = merge(left, right.left);
  return measured(left.weight > right.weight ? left : right);
}

/** Into what precedes `entry`, and the rest. */
function split<T>(tree: Tree<T>, entry: TreeEntry<T>): [Tree<T>, Tree<T>] {
  if (!tree) return [undefined, undefined];
  if (precedes(tree.entry, entry)) {
    const [before, rest] = split(tree.right, entry);
    tree.right = before;
    return [measured(tree), rest];
  }
  const [before, rest] = split(tree.left, entry);
  tree.left = rest;
  return [before, measured(tree)];
}

function without<T>(tree: Tree<T>, entry: TreeEntry<T>): Tree<T> {
  if (!tree) return undefined;
  if (tree.entry === entry) return merge(tree.left, tree.right);
  if (precedes(entry, tree.entry)) tree.left = without(tree.left, entry);
  else tree.right = without(tree.right, entry);
  return measured(tree);
}

function collect<T>(tree: Tree<T>, fits: Fits, count: number, found: TreeEntry<T>[]): void {
  if (!tree || found.length >= count || !fits(tree.leastCpuMillis, tree.leastMemoryBytes)) return;
  const { entry, left, right } = tree;
  collect(left, fits, count, found);
  if (found.length < count && fits(entry.cpuMillis, entry.memoryBytes)) found.push(entry);
  collect(right, fits, count, found);
}

/** A treap by rank, in which each branch knows its smallest sizes. It finds the first item that fits without a scan. */
export class RankedTree<T> {
  private root: Tree<T>;

  constructor(private readonly random: () => number) {}

  get least(): { cpuMillis: number; memoryBytes: number } | undefined {
    return this.root && { cpuMillis: this.root.leastCpuMillis, memoryBytes: this.root.leastMemoryBytes };
  }

  insert(entry: TreeEntry<T>): void {
    const [before, after] = split(this.root, entry);
    const { cpuMillis: leastCpuMillis, memoryBytes: leastMemoryBytes } = entry;
    const branch = {
      entry,
      weight: this.random(),
      left: undefined,
      right: undefined,
      leastCpuMillis,
      leastMemoryBytes,
    };
    this.root = merge(merge(before, branch), after);
  }

  remove(entry: TreeEntry<T>): void {
    this.root = without(this.root, entry);
  }

  /** `fits` must hold for anything smaller than something for which it holds. */
  first(fits: Fits, count = 1): TreeEntry<T>[] {
    const found: TreeEntry<T>[] = [];
    collect(this.root, fits, count, found);
    return found;
  }
}
