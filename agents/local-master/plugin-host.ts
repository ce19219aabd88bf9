import type { Policy, Settings } from "../../protocol/spec/settings.ts";
import type { Message } from "../../protocol/wire/envelope.ts";
import { PluginHost } from "../common/plugin-host.ts";
import type { Scope } from "../common/scope.ts";
import type {
  CellAction,
  CellContext,
  CellNodeView,
  CellPlugin,
  CellPlugins,
  GlobalMasterView,
  NodeChange,
} from "../plugins/api/local-master.ts";
import type { Federation } from "./federation.ts";
import type { Roster } from "./roster.ts";

/** Runs a cell's plugins. */
export class CellPluginHost extends PluginHost<CellAction> implements CellContext {
  readonly policy: Policy;
  readonly heartbeatMs: number;
  readonly victimScore: CellPlugin["victimScore"];
  private readonly plugins: readonly CellPlugin[];

  constructor(
    scope: Scope,
    { policy, timing }: Settings,
    private readonly roster: Roster,
    private readonly federation: Federation,
    pluginsOf: CellPlugins,
  ) {
    super(scope);
    this.policy = policy;
    this.heartbeatMs = timing.heartbeatMs;
    this.plugins = pluginsOf(this);
    const scorer = this.plugins.find(({ victimScore }) => victimScore);
    this.victimScore = scorer?.victimScore?.bind(scorer);
  }

  get globalMasters(): readonly GlobalMasterView[] {
    return this.federation.feeds;
  }

  nodes(): Iterable<CellNodeView> {
    return this.roster.all();
  }

  nodeNamed(name: string): CellNodeView | undefined {
    return this.roster.get(name);
  }

  defersChange(change: NodeChange): boolean {
    for (const plugin of this.plugins) if (plugin.defersChange?.(change)) return true;
    return false;
  }

  nodeChanged(node: CellNodeView, change: NodeChange): void {
    for (const plugin of this.plugins) this.run(plugin.onNodeChanged?.(node, change));
  }

  received(from: GlobalMasterView, message: Message): void {
    for (const plugin of this.plugins) this.run(plugin.onMessage?.(from, message));
  }

  masterLeft(master: GlobalMasterView): void {
    for (const plugin of this.plugins) this.run(plugin.onMasterLeft?.(master));
  }

  protected apply(action: CellAction): void {
    if (action.type === "sendToNode") {
      this.roster.get(action.node.name)?.session?.channel.send(action.message);
      return;
    }
    const feed = this.federation.feeds.find((each) => each === action.master);
    if (!feed) return;
    if (action.type === "sendToMaster") {
      feed.session.channel.send(action.message);
      return;
    }
    for (const { slot } of action.nodes) {
      const node = this.roster.slots[slot];
      if (node) feed.changed.add(node);
    }
    if (action.when === "soon") feed.sendSoon();
    else if (feed.changed.size > 0) feed.send();
  }
}
