import { recommend } from "../../policy/candidates.ts";
import { type CellLease, type GlobalLease, ledgerKeys } from "../../protocol/ledger/records.ts";
import type { Settings } from "../../protocol/spec/settings.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../protocol/wire/envelope.ts";
import { type HeldLease, Leadership } from "../common/leadership.ts";
import type { Scope } from "../common/scope.ts";
import { supervise } from "../common/supervisor.ts";
import type { MasterFeature, Placer } from "../plugins/api/global-master.ts";
import { masterFeatures, placerOf } from "../plugins/registry/global-master.ts";
import type { Ports } from "../ports.ts";
import type { Agent, AgentConfig } from "../roles.ts";
import { CellLink, type LinkListener } from "./cells/cell-link.ts";
import { ClusterView } from "./cells/cluster-view.ts";
import { Directory } from "./directory.ts";
import { Ownership } from "./ownership.ts";
import type { GlobalParts } from "./parts.ts";
import { Dependencies } from "./queue/dependencies.ts";
import type { OwnedQueue } from "./queue/owned-queue.ts";
import { BlockedJobs } from "./scheduler/blocked-jobs.ts";
import { Dispatcher } from "./scheduler/dispatcher.ts";

/** Joins the parts of a leading global master, and gives each message to its part. */
class GlobalMaster implements GlobalParts, LinkListener {
  readonly settings: Settings;
  readonly directory: Directory;
  readonly cluster: ClusterView;
  readonly dependencies: Dependencies;
  readonly serving = new Map<string, OwnedQueue>();
  readonly features: readonly MasterFeature[];
  readonly placer: Placer | undefined;
  private readonly ownership: Ownership;
  private readonly blockedJobs: BlockedJobs;
  private readonly dispatcher: Dispatcher;

  constructor(
    private readonly scope: Scope,
    private readonly config: AgentConfig,
    heldLease: HeldLease<GlobalLease>,
  ) {
    const { settings } = config;
    this.settings = settings;
    this.cluster = new ClusterView(settings.policy);
    this.dependencies = new Dependencies(scope);
    this.ownership = new Ownership(scope, this, heldLease);
    this.blockedJobs = new BlockedJobs(scope, this);
    this.dispatcher = new Dispatcher(scope, this, this.blockedJobs);
    this.directory = new Directory(scope, settings, {
      changed: () => this.ownership.review(),
      read: () => heldLease.heardEnough(),
      cellSeen: (lease) => this.cellSeen(lease),
      cellLost: (cell) => {
        const link = this.cluster.links.get(cell);
        if (link) for (const queue of this.serving.values()) queue.attempts.giveUp(link);
      },
    });
    this.features = masterFeatures(scope, this);
    this.placer = placerOf(scope, this);
    scope.bus.listen(scope.name, (envelope) => this.receive(envelope));
  }

  dispatchSoon(): void {
    this.dispatcher.dispatchSoon();
  }

  demandChanged(): void {
    this.dispatcher.isDemandNew = true;
  }

  judge(): void {
    this.scope.bus.listen(groups.anyGlobalMaster, (envelope) => this.answer(envelope));
  }

  isReady(): boolean {
    return this.ownership.isSettled;
  }

  joined(link: CellLink): void {
    for (const queue of this.serving.values()) queue.attempts.reconcile(link);
    for (const part of [...this.features, this.placer]) part?.joined?.(link);
  }

  updated(link: CellLink, update: MessageOf<"CellUpdate">): void {
    const { reports, refusals } = update;
    for (const refusal of refusals) this.serving.get(refusal.queue)?.attempts.refused(link, refusal);
    for (const report of reports) this.serving.get(report.queue)?.attempts.report(link, report);
    for (const feature of this.features) feature.updated?.(link, update);
    this.placer?.updated?.(link, update);
    this.dispatcher.viewChanged(link);
  }

  received(link: CellLink, message: Message): void {
    this.placer?.receiveFromCell?.(link, message);
    if (message.type === "PreemptionResponse") this.blockedJobs.preemptor.answered(message);
    if (message.type !== "QueueClaim") return;
    const term = this.serving.get(message.queue)?.journal.term;
    if (term !== undefined && term < message.term) this.ownership.reload(message.queue);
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
    if (!envelope.session) this.placer?.receive?.(envelope);
  }

  private answer({ from, id, message }: Envelope): void {
    const { scope, directory, cluster } = this;
    if (message.type === "ClusterQuery" && directory.problem) {
      scope.post(from, { type: "ErrorResponse", problem: `${scope.name} has stopped, as it ${directory.problem}` }, id);
    } else if (message.type === "ClusterQuery") {
      const cells = Array.from(directory.cells.values(), ({ lease: { cell, holder } }) => ({
        name: cell,
        master: cluster.links.get(cell)?.view && holder,
      }));
      const queues = [...directory.queues.values()]
        .sort((left, right) => left.position - right.position)
        .map(({ name, share }) => ({ name, share }));
      const globalMasters = directory.liveMasters.map(({ holder }) => holder);
      const leases = [...directory.liveMasters, ...Array.from(directory.cells.values(), ({ lease }) => lease)];
      const masters = leases.flatMap(({ holder: name, release, capabilities, ...lease }) =>
        lease.vacant ? [] : { name, cell: "cell" in lease ? lease.cell : undefined, release, capabilities },
      );
      const { warnings } = directory;
      scope.post(from, { type: "ClusterResponse", cells, queues, globalMasters, masters, warnings }, id);
    } else if (message.type === "GetCandidateNodesRequest") {
      // From a node whose own cell has no room.
      const nodes = cluster.nodesWhere(({ cell }) => cell !== message.bid.moving?.cell).map(({ view }) => view);
      const candidates = recommend(this.settings.policy, nodes, message, () => scope.random.next());
      scope.post(from, { type: "GetCandidateNodesResponse", task: message.bid.task, candidates }, id);
    }
  }
}

export function startGlobalMaster(config: AgentConfig, ports: Ports): Agent {
  const { name } = config;
  return supervise(
    name,
    ports,
    (scope) =>
      new Leadership<GlobalLease>(scope, config, {
        key: ledgerKeys.globalLease(name),
        leaseAfter: (_, terms) => ({ kind: "global-lease", queues: [], ...terms }),
        lead: (leading, heldLease) => new GlobalMaster(leading, config, heldLease),
      }),
  );
}
