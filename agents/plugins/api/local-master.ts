import type { NodeView } from "../../../protocol/node-view.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Tenancy } from "../../../protocol/stay.ts";
import type { Message } from "../../../protocol/wire/envelope.ts";
import type { Actions, PluginContext } from "./common.ts";

/** One node of the cell. It is the same object for as long as the master knows the node. */
export interface CellNodeView {
  readonly name: string;
  /** Numbers the cell's nodes. */
  readonly slot: number;
  /** With the launches that are on their way to it. */
  readonly view: NodeView;
  /** As the node last described itself. */
  readonly reported: NodeView;
  /** It has a session, in which it has listed every stay that it has. */
  readonly isSynced: boolean;
  /** CPU that new work could take now. */
  readonly freeMillis: number;
}

/** One session with a global master. */
export interface GlobalMasterView {
  readonly name: string;
}

/** `freed`: it may have more room. `reshaped`: its state, capacity or hold is new. */
export type NodeChange = "taken" | "freed" | "reshaped";

export type CellAction =
  | { readonly type: "sendToNode"; readonly node: CellNodeView; readonly message: Message }
  | { readonly type: "sendToMaster"; readonly master: GlobalMasterView; readonly message: Message }
  /** Sends the master an update, with these nodes as they then are. `now` sends none that would be empty. */
  | {
      readonly type: "updateMaster";
      readonly master: GlobalMasterView;
      readonly nodes: readonly CellNodeView[];
      readonly when: "soon" | "now";
    };

export type CellActions = Actions<CellAction>;

export interface CellContext extends PluginContext<CellAction> {
  readonly policy: Policy;
  readonly heartbeatMs: number;
  /** By name, which gives each its partition. */
  readonly globalMasters: readonly GlobalMasterView[];
  nodes(): Iterable<CellNodeView>;
  nodeNamed(name: string): CellNodeView | undefined;
}

export interface CellPlugin {
  /** Every message from a global master, once the core has acted on it. */
  onMessage?(from: GlobalMasterView, message: Message): CellActions;
  onNodeChanged?(node: CellNodeView, change: NodeChange): CellActions;
  onMasterLeft?(master: GlobalMasterView): CellActions;
  /** True for a change of which the plugin tells the global masters itself, in its own time. */
  defersChange?(change: NodeChange): boolean;
  /** In place of the core's score. Of the tasks that may be preempted alike, the lowest goes first. */
  victimScore?(tenancy: Tenancy, node: CellNodeView): number;
}

export type CellPlugins = (cell: CellContext) => readonly CellPlugin[];
