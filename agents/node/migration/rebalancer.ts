import { balanceOf } from "../../../policy/rebalance.ts";
import { keepsSpread, loadOf, preferencesMet } from "../../../policy/score.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import { add, NO_RESOURCES, type Resources, subtract } from "../../../protocol/resources.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Move as MoveResult } from "../../../protocol/wire/messages/client.ts";
import type { Scope } from "../../common/scope.ts";
import type { Occupancy } from "../stays/occupancy.ts";
import type { Movable, MoveQueue } from "./move-queue.ts";

/** A younger task is as likely to end as to gain from a move. */
const MIN_AGE_MS = 60_000;
const MIN_REMAINING_MS = 3_600_000;
const MAX_MISSES = 2;

interface RebalancerNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly occupancy: Occupancy;
  readonly moves: MoveQueue;
}

/** Gives work to nodes that suit the packing better, one task at a time, for as long as the gain is clear. */
export class Rebalancer {
  private isBusy = false;

  constructor(private readonly node: RebalancerNeeds) {}

  /** A broker thinks that this node is crowded, or worth emptying. */
  takeHint(mayWait = true): void {
    const { policy, scope } = this.node;
    if (this.isBusy || !policy.rebalance) return;
    const movable = this.node.moves.movable().filter(({ stay: { assignment, startedAtMs } }) => {
      const ranMs = assignment.progressMs + scope.clock.nowMs() - startedAtMs;
      // A task that has outlived its estimate is expected to go on for as long as it has overrun.
      return Math.abs((assignment.estimateMs ?? Number.POSITIVE_INFINITY) - ranMs) >= MIN_REMAINING_MS;
    });
    const settled = movable.filter(({ stay }) => scope.clock.nowMs() - stay.startedAtMs >= MIN_AGE_MS);
    if (settled.length > 0) {
      this.isBusy = true;
      this.run(settled, false, () => {
        this.isBusy = false;
      });
    } else if (movable.length > 0 && mayWait) {
      this.isBusy = true;
      scope.clock.after(MIN_AGE_MS, () => {
        this.isBusy = false;
        this.takeHint(false);
      });
    }
  }

  /** At a user's command. */
  rebalance(dryRun: boolean, done: (moves: MoveResult[]) => void): void {
    this.run(this.node.moves.movable({ heedsCooldown: false }), dryRun, done);
  }

  private run(tasks: Movable[], dryRun: boolean, done: (moves: MoveResult[]) => void): void {
    const { capacity } = this.node.occupancy.view;
    const worthOf = ({ used, costBytes }: Movable): number => loadOf({ used, capacity }) / (1 + costBytes);
    tasks.sort((left, right) => worthOf(left) - worthOf(right));
    const moves: MoveResult[] = [];
    // A dry run changes no node, so it keeps its own account of what it would have sent where.
    const planned = new Map<string, Resources>();
    let { used } = this.node.moves.stayingLoad();

    const next = (misses: number): void => {
      const task = tasks.pop();
      if (!task || misses >= MAX_MISSES) {
        done(moves);
        return;
      }
      if (this.node.moves.isLeaving(task.stay)) {
        next(misses);
        return;
      }
      const accepts = (target: NodeView): boolean => {
        const { view } = this.node.occupancy;
        const { spec } = task.stay.assignment;
        if (!keepsSpread(spec, view, target) || preferencesMet(target, spec) < preferencesMet(view, spec)) return false;
        const targetUsed = add(target.used, planned.get(target.name) ?? NO_RESOURCES);
        return balanceOf(this.node.policy).isClearGain(
          { used, capacity },
          { used: targetUsed, capacity: target.capacity },
          task.used,
        );
      };
      this.node.moves.move(task.stay, { dryRun, staysInCell: true, accepts }, (move) => {
        if (move.to !== undefined) {
          moves.push(move);
          used = subtract(used, task.used);
          if (dryRun) planned.set(move.to, add(planned.get(move.to) ?? NO_RESOURCES, task.used));
        }
        next(move.to === undefined ? misses + 1 : misses);
      });
    };
    next(0);
  }
}
