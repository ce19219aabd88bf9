import type { NodeView } from "../protocol/node-view.ts";

/** What a broker has heard of its cell's nodes, first or second hand. */
export class NodeCache {
  private views: NodeView[] = [];
  private readonly entries = new Map<string, { index: number; heardAtMs: number }>();

  get nodes(): readonly NodeView[] {
    return this.views;
  }

  /** Keeps the view unless a newer one is known. True if the node is new. */
  learn(node: NodeView, heardAtMs: number): boolean {
    const entry = this.entries.get(node.name);
    if (!entry) {
      this.entries.set(node.name, { index: this.views.push(node) - 1, heardAtMs });
    } else if (heardAtMs >= entry.heardAtMs) {
      entry.heardAtMs = heardAtMs;
      this.views[entry.index] = node;
    }
    return !entry;
  }

  dropUnheardSince(oldestMs: number): void {
    const kept: NodeView[] = [];
    for (const node of this.views) {
      const entry = this.entries.get(node.name);
      if (entry && entry.heardAtMs >= oldestMs) entry.index = kept.push(node) - 1;
      else this.entries.delete(node.name);
    }
    this.views = kept;
  }
}
