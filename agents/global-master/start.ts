import { type CellLease, type GlobalLease, ledgerKeys, STAND_IN_HOLDER } from "../../protocol/ledger/records.ts";
import type { Envelope, Message, MessageOf } from "../../protocol/wire/envelope.ts";
import { type HeldLease, Leadership } from "../common/leadership.ts";
import type { Scope } from "../common/scope.ts";
import { supervise } from "../common/supervisor.ts";
import type { MasterPlugins } from "../plugins/api/global-master.ts";
import { defaultPlugins } from "../plugins/registry/global-master.ts";
import type { Ports } from "../ports.ts";
import type { Agent, AgentConfig } from "../roles.ts";
import { CellLink, type LinkListener } from "./cells/cell-link.ts";
import { ClusterCache } from "./cells/cluster-cache.ts";
import { answerForCluster } from "./cluster-answers.ts";
import { Directory } from "./directory.ts";
import { Ownership } from "./ownership.ts";
import { MasterPluginHost } from "./plugin-host.ts";
import { PluginSet } from "./plugin-set.ts";
import { Dependencies } from "./queue/dependencies.ts";
import { OwnedQueue } from "./queue/owned-queue.ts";
import { BlockedJobs } from "./scheduler/blocked-jobs.ts";
import { Dispatcher, type Propose } from "./scheduler/dispatcher.ts";

/** Joins the parts of a leading global master, and gives each message to its part. */
class GlobalMaster implements LinkListener {
  private readonly directory: Directory;
  private readonly cluster: ClusterCache;
  private readonly dependencies: Dependencies;
  /** The queues that it has read, and now serves. */
  private readonly serving = new Map<string, OwnedQueue>();
  private readonly plugins: PluginSet;
  private readonly ownership: Ownership;
  private readonly blockedJobs: BlockedJobs;
  private readonly dispatcher: Dispatcher;

  constructor(
    private readonly scope: Scope,
    private readonly config: AgentConfig,
    heldLease: HeldLease<GlobalLease>,
    pluginsOf: MasterPlugins,
  ) {
    const { settings } = config;
    const { policy } = settings;
    this.cluster = new ClusterCache(policy);
    this.dependencies = new Dependencies(scope);
    this.directory = new Directory(scope, settings, heldLease.claimed.holder, {
      changed: () => this.ownership.reconcile(),
      read: () => heldLease.heardEnough(),
      cellSeen: (lease) => this.cellSeen(lease),
      cellLost: (cell) => {
        const link = this.cluster.links.get(cell);
        if (link) for (const queue of this.serving.values()) queue.attempts.giveUp(link);
      },
    });
    const { cluster, serving } = this;
    const queueRecords = this.directory.queues;
    const propose: Propose = (queue, job, node, options) => this.dispatcher.propose(queue, job, node, options);
    const host = new MasterPluginHost(scope, settings, cluster, serving, queueRecords, propose);
    this.plugins = new PluginSet(pluginsOf(host), host);
    this.blockedJobs = new BlockedJobs(scope, {
      policy,
      cluster,
      serving,
      queueRecords,
      plugins: this.plugins,
      propose,
    });
    this.dispatcher = new Dispatcher(scope, cluster, serving, this.plugins, this.blockedJobs);
    this.ownership = new Ownership(scope, this.directory, heldLease, {
      open: (inner, name) => this.openQueue(inner, name),
      dropped: this.dispatcher.dispatchSoon,
    });
    scope.bus.listen(scope.name, (envelope) => this.receive(envelope));
  }

  judge(): void {
    const { scope, config, directory, cluster } = this;
    answerForCluster(scope, config.settings.policy, directory, cluster);
  }

  isReady(): boolean {
    return this.ownership.isSettled;
  }

  joined(link: CellLink): void {
    for (const queue of this.serving.values()) queue.attempts.reconcile(link);
    if (link.view) this.plugins.notify("onCellJoined", link.view);
  }

  updated(link: CellLink, update: MessageOf<"CellUpdate">): void {
    const { reports, refusals, allocations } = update;
    for (const refusal of refusals) this.serving.get(refusal.queue)?.attempts.refused(link, refusal);
    for (const report of reports) this.serving.get(report.queue)?.attempts.report(link, report);
    for (const { stay, choice } of allocations) {
      if (choice) for (const queue of this.serving.values()) queue.attempts.negotiated(stay.job, choice);
    }
    if (link.view) this.plugins.notify("onCellUpdated", link.view, update);
    this.dispatcher.viewChanged(link);
  }

  received(link: CellLink, message: Message): void {
    if (link.view) this.plugins.notify("onCellMessage", link.view, message);
    if (message.type === "PreemptionResponse") this.blockedJobs.preemptor.answered(message);
    if (message.type !== "QueueClaim") return;
    const term = this.serving.get(message.queue)?.journal.term;
    if (term !== undefined && term < message.term) this.ownership.reload(message.queue);
  }

  private openQueue(scope: Scope, name: string): OwnedQueue {
    const { cluster, dependencies, plugins, serving, dispatcher } = this;
    return new OwnedQueue(scope, name, {
      settings: this.config.settings,
      queueRecords: this.directory.queues,
      cluster,
      dependencies,
      plugins,
      served: (queue) => {
        serving.set(name, queue);
        scope.own(() => {
          serving.delete(name);
          dispatcher.backlogChanged();
        });
      },
      backlogChanged: () => dispatcher.backlogChanged(),
      dispatchSoon: dispatcher.dispatchSoon,
      reload: () => this.ownership.reload(name),
    });
  }

  private cellSeen({ cell, term, vacant }: CellLease): void {
    const { links, roomy } = this.cluster;
    const link = links.get(cell);
    if (!link) links.set(cell, new CellLink(this.scope, cell, this.config, roomy, this));
    else if (!vacant) link.membership.announce(term);
  }

  private receive(envelope: Envelope): void {
    const { message } = envelope;
    if (message.type === "JobResponse" && message.job) this.dependencies.hear(message.job);
    for (const { membership } of this.cluster.links.values()) if (membership.receive(envelope)) return;
    if (!envelope.session) this.plugins.notify("onMessage", envelope);
  }
}

export function startGlobalMaster(config: AgentConfig, ports: Ports, pluginsOf: MasterPlugins = defaultPlugins): Agent {
  const { name, standIn } = config;
  const holder = standIn ? STAND_IN_HOLDER : name;
  return supervise(
    name,
    ports,
    (scope) =>
      new Leadership<GlobalLease>(scope, config, {
        key: ledgerKeys.globalLease(holder),
        leaseAfter: (_, terms) => ({ kind: "global-lease", queues: [], ...terms, holder }),
        lead: (leading, heldLease) => new GlobalMaster(leading, config, heldLease, pluginsOf),
      }),
  );
}
