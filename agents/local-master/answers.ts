import type { Message, MessageOf } from "../../protocol/wire/envelope.ts";
import { bytesOfNode, pagesOf } from "../common/pages.ts";
import type { NodeNames } from "./node-names.ts";
import type { NodeWatch } from "./node-watch.ts";
import type { CellParts } from "./parts.ts";
import type { StandIns } from "./stand-ins.ts";
import type { Warnings } from "./warnings.ts";

const NAMES_SHOWN = 5;

/** Answers clients' questions and commands about a cell. */
export class CellAnswers {
  constructor(
    private readonly cell: CellParts,
    private readonly nodes: NodeWatch,
    private readonly names: NodeNames,
    private readonly warnings: Warnings,
    private readonly standIns: StandIns,
    /** The last master died, and did not step down. */
    private readonly followsCrash: boolean,
  ) {}

  answer(message: Message): Message | undefined {
    if (message.type === "NodesQuery") return this.listNodes(message.offset);
    if (message.type !== "RemoveNodeCommand" || !this.names.isRead) return undefined;
    return { type: "RemoveNodeResponse", ...this.removeNode(message) };
  }

  private listNodes(offset: number): MessageOf<"NodesResponse"> {
    const all = [...this.cell.roster.all()];
    const [page = []] = pagesOf(all.slice(offset), ({ view }) => bytesOfNode(view));
    const unserved = this.cell.tenants.queueUse().filter(({ queue }) => !this.cell.federation.ownerOf(queue));
    return {
      type: "NodesResponse",
      nodes: page.map(({ view }) => view),
      total: all.length,
      details: page.map((node) => ({
        release: node.release,
        warnings: [...this.warnings.of(node.session)],
        standIn: this.standIns.rolesOf(node),
      })),
      warnings: [
        ...this.warnings.ofCell(),
        ...this.missingNodeWarnings(),
        ...unserved.map(({ queue }) => `tasks of queue ${queue} are running, but no global master serves that queue`),
      ],
    };
  }

  /** A node that dies with its master would vanish from the list without a word. */
  private missingNodeWarnings(): string[] {
    if (!this.followsCrash) return [];
    const missing = this.names.all().filter((name) => this.nodes.isMissing(name));
    if (missing.length === 0) return [];
    const others = missing.length > NAMES_SHOWN ? ` and ${missing.length - NAMES_SHOWN} more` : "";
    const who = missing.slice(0, NAMES_SHOWN).join(", ") + others;
    return [`no word from ${who} since ${this.cell.scope.name} took over; "haggle nodes remove NAME" gives a node up`];
  }

  /** Takes the next step, and says how far it has got. The client asks until it is done. */
  private removeNode(command: MessageOf<"RemoveNodeCommand">): Omit<MessageOf<"RemoveNodeResponse">, "type"> {
    const { node: name } = command;
    const revision = this.names.revisionOf(name);
    // A task may wait for a node whose name is free, such as one that died before an upgrade.
    const isKnown = revision !== undefined || this.nodes.knows(name);
    if (!isKnown || (command.revision && command.revision !== revision)) return { status: "absent" };
    const node = this.cell.roster.get(name);
    if (node?.session && node.view.state !== "silent") return { status: "alive" };
    if (this.nodes.isLost(name)) {
      this.nodes.remove(name);
      this.names.release(name);
    }
    return { status: "removing", revision };
  }
}
