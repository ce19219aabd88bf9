import type { Scope } from "../agents/common/scope.ts";
import { balanceOf } from "../policy/rebalance.ts";
import type { NodeView } from "../protocol/node-view.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import type { NodeCache } from "./node-cache.ts";

const DELAY_MS = 15_000;
/** Hints take a look at every node, so a large cell gets them less often. */
const DELAY_PER_NODE_MS = 10;
/** A move that does not pay yet may do so once the tasks are older, though no node has news. */
const REPEAT_MS = 60_000;
/** Time for a node to move a task, if it can. */
const STUCK_AFTER_MS = 2 * 60_000;

/** Tells nodes that they are crowded, or worth emptying. */
export class Hints {
  readonly sendSoon: () => void;
  private readonly sendAgain: () => void;
  /** Since when each node has been asked, while it has had this many tasks. */
  private readonly asked = new Map<string, { tasks: number; sinceMs: number }>();

  constructor(
    private readonly scope: Scope,
    private readonly policy: Policy,
    private readonly cache: NodeCache,
  ) {
    const delayMs = (): number => Math.max(DELAY_MS, DELAY_PER_NODE_MS * cache.nodes.length);
    this.sendSoon = scope.batched(() => this.send(), delayMs);
    this.sendAgain = scope.batched(this.sendSoon, REPEAT_MS);
  }

  private send(): void {
    const { scope, asked } = this;
    const nowMs = scope.clock.nowMs();
    const askedSinceMs = ({ name, tasks }: NodeView): number => {
      const earlier = asked.get(name);
      return earlier?.tasks === tasks ? earlier.sinceMs : nowMs;
    };
    const isStuck = (node: NodeView): boolean => nowMs - askedSinceMs(node) > STUCK_AFTER_MS;
    const restless = balanceOf(this.policy).restless(this.cache.nodes, isStuck);
    if (restless.length > 0 || asked.size > 0) this.sendAgain();
    // All have had their turn, so the stuck ones get another.
    if (restless.length === 0) asked.clear();
    for (const node of restless) {
      asked.set(node.name, { tasks: node.tasks, sinceMs: askedSinceMs(node) });
      scope.post(node.name, { type: "RebalanceHint" });
    }
  }
}
