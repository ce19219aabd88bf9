import type { Envelope, MessageOf } from "../../protocol/wire/envelope.ts";
import type { Move as MoveResult } from "../../protocol/wire/messages/client.ts";
import { MOVED_FIRST } from "./migration/mover.ts";
import type { Rebalancer } from "./migration/rebalancer.ts";
import type { NodeParts } from "./parts.ts";

type Command = MessageOf<"MigrateCommand" | "DrainCommand" | "RebalanceCommand">;

const REMEMBERED_COMMANDS = 64;

/** Carries out users' commands. A repeat of one, known by its id, is only answered. */
export class Commands {
  private readonly reports = new Map<string, MessageOf<"MoveReport">>();

  constructor(
    private readonly node: NodeParts,
    private readonly rebalancer: Rebalancer,
    private readonly setDrained: (isDrained: boolean) => void,
  ) {}

  receive({ from, id = "" }: Envelope, command: Command): void {
    const tell = (moves: readonly MoveResult[], done: boolean): void => {
      const report: MessageOf<"MoveReport"> = { type: "MoveReport", done, moves: [...moves] };
      this.reports.set(id, report);
      this.node.scope.post(from, report, id);
    };
    const earlier = this.reports.get(id);
    if (earlier) {
      tell(earlier.moves, earlier.done);
      return;
    }
    const [oldest = ""] = this.reports.keys();
    if (this.reports.size >= REMEMBERED_COMMANDS) this.reports.delete(oldest);
    tell([], false);
    if (command.type === "RebalanceCommand") this.rebalancer.rebalance(command.dryRun, (moves) => tell(moves, true));
    else if (command.type === "DrainCommand") this.drain(command.undo, tell);
    else this.migrate(command, (move) => tell([move], true));
  }

  private migrate({ task, to }: MessageOf<"MigrateCommand">, done: (move: MoveResult) => void): void {
    const { residents, scope } = this.node;
    const stays = residents
      .all()
      .filter(({ assignment: { stay } }) => stay.job === task.job && stay.index === task.index);
    const resident = stays.find(({ footprint, isStopping }) => footprint && !isStopping);
    // The client goes by the ledger, which may not show the last move yet.
    const goneTo = stays.at(-1)?.departure?.to.node ?? scope.name;
    if (resident) this.node.mover.move(resident, { to, mayForce: true }, done);
    else if (goneTo !== scope.name) done({ task, from: goneTo, problem: MOVED_FIRST });
    else done({ task, from: scope.name, problem: `it is not running on ${scope.name}` });
  }

  private drain(undo: boolean, tell: (moves: readonly MoveResult[], done: boolean) => void): void {
    const residents = undo ? [] : this.node.residents.running();
    const moves: MoveResult[] = [];
    for (const resident of residents) {
      this.node.mover.move(resident, { mayForce: true }, (move) => tell(moves, moves.push(move) === residents.length));
    }
    this.setDrained(!undo);
    if (residents.length === 0) tell([], true);
  }
}
