import type { Message } from "../../../protocol/wire/envelope.ts";
import type { Feed } from "../../local-master/feed.ts";
import type { CellNode, NodeChange } from "../../local-master/roster.ts";

export interface CellExtension {
  /** Every message from a global master, once the core has acted on it. */
  receive?(feed: Feed, message: Message): void;
  nodeChanged?(node: CellNode, change: NodeChange): void;
  /** True if the extension will itself tell the global masters of this change, in its own time. */
  defers?(node: CellNode, change: NodeChange): boolean;
  dismissed(feed: Feed): void;
}
