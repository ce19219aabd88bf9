import type { TaskId } from "../../protocol/stay.ts";
import type { Envelope, MessageOf } from "../../protocol/wire/envelope.ts";
import type { Move as MoveResult, MoveUnderWay } from "../../protocol/wire/messages/client.ts";
import type { Scope } from "../common/scope.ts";
import { MOVED_FIRST, type MoveQueue } from "./migration/move-queue.ts";
import type { Rebalancer } from "./migration/rebalancer.ts";
import type { LocalStay } from "./stays/local-stay.ts";
import type { StayTable } from "./stays/stay-table.ts";

type Command = MessageOf<"MigrateCommand" | "DrainCommand" | "RebalanceCommand">;

interface CommandNeeds {
  readonly scope: Scope;
  readonly stays: StayTable;
  readonly moves: MoveQueue;
  readonly rebalancer: Rebalancer;
  readonly controller: { setDrained(isDrained: boolean): void };
}

const REMEMBERED_COMMANDS = 64;

/** Carries out users' commands. A repeat of one, known by its id, is only answered. */
export class Commands {
  private readonly reports = new Map<string, MessageOf<"MoveReport">>();

  constructor(private readonly node: CommandNeeds) {}

  receive({ from, id = "" }: Envelope, command: Command): void {
    const tell = (moves: readonly MoveResult[], done: boolean): void => {
      const report: MessageOf<"MoveReport"> = { type: "MoveReport", done, moves: [...moves] };
      this.reports.set(id, report);
      this.node.scope.post(from, { ...report, underWay: done ? undefined : this.moveAwaitedBy(command) }, id);
    };
    const earlier = this.reports.get(id);
    if (earlier) {
      tell(earlier.moves, earlier.done);
      return;
    }
    const [oldest = ""] = this.reports.keys();
    if (this.reports.size >= REMEMBERED_COMMANDS) this.reports.delete(oldest);
    tell([], false);
    if (command.type === "RebalanceCommand")
      this.node.rebalancer.rebalance(command.dryRun, (moves) => tell(moves, true));
    else if (command.type === "DrainCommand") this.drain(command.undo, tell);
    else this.migrate(command, (move) => tell([move], true));
  }

  private migrate({ task, to }: MessageOf<"MigrateCommand">, done: (move: MoveResult) => void): void {
    const { scope } = this.node;
    const stays = this.staysOf(task);
    const stay = stays.find(({ isActive }) => isActive);
    // The client goes by the ledger, which may not show the last move yet.
    const goneTo = stays.at(-1)?.departure?.to.node ?? scope.name;
    if (stay) this.node.moves.move(stay, { to, mayForce: true }, done);
    else if (goneTo !== scope.name) done({ task, from: goneTo, problem: MOVED_FIRST });
    else done({ task, from: scope.name, problem: `it is not running on ${scope.name}` });
  }

  private staysOf({ job, index }: TaskId): LocalStay[] {
    return this.node.stays.all().filter(({ id }) => id.job === job && id.index === index);
  }

  /** Of several, the first that has a target. */
  private moveAwaitedBy(command: Command): MoveUnderWay | undefined {
    const { scope, stays, moves } = this.node;
    const concerned = command.type === "MigrateCommand" ? this.staysOf(command.task) : stays.all();
    const leaving = concerned.filter((stay) => stay.isActive && moves.isLeaving(stay));
    const stay = leaving.find(({ movingTo }) => movingTo) ?? leaving[0];
    if (!stay) return undefined;
    const { job, index } = stay.id;
    return { task: { job, index }, from: scope.name, to: stay.movingTo?.node, progress: moves.moveOf(stay)?.progress };
  }

  private drain(undo: boolean, tell: (moves: readonly MoveResult[], done: boolean) => void): void {
    const stays = undo ? [] : this.node.stays.active();
    const moves: MoveResult[] = [];
    for (const stay of stays) {
      this.node.moves.move(stay, { mayForce: true }, (move) => tell(moves, moves.push(move) === stays.length));
    }
    this.node.controller.setDrained(!undo);
    if (stays.length === 0) tell([], true);
  }
}
