import type { Message } from "../../../protocol/wire/envelope.ts";
import type { CellActions, CellNodeView, CellPlugin, GlobalMasterView, NodeChange } from "../api/local-master.ts";

/** Passes on each change of use at once, to the global masters that wait for idle room. */
export class IdleRoomFeed implements CellPlugin {
  private readonly waiting = new Set<GlobalMasterView>();

  onMessage(master: GlobalMasterView, message: Message): CellActions {
    if (message.type !== "IdleRoomDemand") return undefined;
    if (message.isWanted) this.waiting.add(master);
    else this.waiting.delete(master);
    return [{ type: "updateMaster", master, nodes: [], when: "soon" }];
  }

  onNodeChanged(node: CellNodeView, change: NodeChange): CellActions {
    if (change === "taken" || this.waiting.size === 0) return undefined;
    return Array.from(this.waiting, (master) => ({ type: "updateMaster", master, nodes: [node], when: "soon" }));
  }

  onMasterLeft(master: GlobalMasterView): undefined {
    this.waiting.delete(master);
  }
}
