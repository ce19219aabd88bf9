import type { Message } from "../../../protocol/wire/envelope.ts";
import type { Feed } from "../../local-master/feed.ts";
import type { CellNode, NodeChange } from "../../local-master/roster.ts";
import type { CellExtension } from "../api/local-master.ts";

/** At a local master: passes on each change of use at once, to the global masters that wait for idle room. */
export class IdleRoomFeed implements CellExtension {
  private readonly wanting = new Set<Feed>();

  receive(feed: Feed, message: Message): void {
    if (message.type !== "IdleRoomDemand") return;
    if (message.isWanted) this.wanting.add(feed);
    else this.wanting.delete(feed);
    feed.sendSoon();
  }

  nodeChanged(node: CellNode, change: NodeChange): void {
    if (change === "taken") return;
    for (const feed of this.wanting) {
      feed.changed.add(node);
      feed.sendSoon();
    }
  }

  dismissed(feed: Feed): void {
    this.wanting.delete(feed);
  }
}
