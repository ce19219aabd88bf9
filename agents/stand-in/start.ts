import type { Actor } from "xstate";
import { hasCapability } from "../../protocol/compat/capabilities.ts";
import { type Address, groups } from "../../protocol/wire/addresses.ts";
import type { StandInRole } from "../../protocol/wire/messages/session.ts";
import type { Scope } from "../common/scope.ts";
import { actorIn, stateName } from "../common/statechart.ts";
import { type Incarnation, supervise } from "../common/supervisor.ts";
import type { Ports } from "../ports.ts";
import { type Agent, type NodeConfig, type Roles, softwareOf } from "../roles.ts";
import { HostedRoles, type StandInHost } from "./hosted-roles.ts";
import { type StandInEffects, type StandInEvent, standInMachine } from "./machine.ts";
import { standInName } from "./names.ts";
import { NodeSession, type SessionChange } from "./session.ts";

/** Runs the `standInMachine`: turns its node's session into events, and carries out the effects. */
class StandIn implements StandInEffects, Incarnation {
  readonly heartbeatMs: number;
  private readonly actor: Actor<typeof standInMachine>;
  private readonly session: NodeSession;
  private readonly peers: Address;
  /** Lasts while the node has no session. */
  private election: { readonly scope: Scope; readonly announceLater: () => void } | undefined;
  private hosting: { readonly scope: Scope; readonly roles: HostedRoles } | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly host: StandInHost & { readonly config: NodeConfig },
  ) {
    this.session = host.session;
    this.heartbeatMs = host.config.settings.timing.heartbeatMs;
    this.peers = groups.standIns(host.config.cell);
    this.session.listener = scope.guard((change) => this.follow(change));
    this.followElection();
    this.actor = actorIn(scope, standInMachine, this);
    this.actor.start();
    this.report();
  }

  get isNominated(): boolean {
    return this.session.rank !== undefined;
  }

  get isCutOff(): boolean {
    return this.session.isCutOff;
  }

  /** Absent unless it is active. */
  get heldRoles(): StandInRole[] | undefined {
    return this.hosting?.roles.held;
  }

  state(): string {
    return stateName(this.actor.getSnapshot().value);
  }

  isReady(): boolean {
    return true;
  }

  refresh(): void {}

  leave(): void {
    this.send("leave");
  }

  /** Half a heartbeat is time enough for a master to answer. A drained node comes after every other. */
  backOffMs(): number {
    const turn = this.host.config.machine.isDrained() ? 1 : 0;
    return this.heartbeatMs * (0.5 + turn + this.scope.random.next());
  }

  announce(): void {
    this.scope.post(this.peers, { type: "StandInAnnouncement" });
  }

  announceLater(): void {
    this.election?.announceLater();
  }

  standBy(): void {
    const scope = this.scope.inner();
    const changed = scope.batched(() => this.send(this.heldRoles?.length ? "holdsRoles" : "holdsNone"));
    this.hosting = { scope, roles: new HostedRoles(scope, this.host, changed) };
  }

  handBack(): void {
    this.hosting?.roles.handBackAll();
  }

  stopRoles(): void {
    this.hosting?.scope.close();
    this.hosting = undefined;
  }

  report(): void {
    this.session.send?.({ type: "StandInUpdate", roles: this.heldRoles });
  }

  private follow(change: SessionChange): void {
    this.followElection();
    this.send(change === "refused" ? "heardOther" : change);
    if (change === "joined") this.report();
  }

  private followElection(): void {
    if (!this.isCutOff) {
      this.election?.scope.close();
      this.election = undefined;
    } else if (!this.election) {
      const scope = this.scope.inner();
      scope.bus.listen(this.peers, ({ from }) => this.send(from === scope.name ? "echoed" : "heardOther"));
      this.election = { scope, announceLater: scope.batched(() => this.announce(), this.heartbeatMs) };
    }
  }

  private send(type: StandInEvent): void {
    this.actor.send({ type });
  }
}

/** Starts a node agent and, with `policy.standIn`, a stand-in that shares its ports and stops with it. */
export function startNodeAndStandIn(config: NodeConfig, ports: Ports, roles: Roles): Agent {
  if (!config.settings.policy.standIn || !hasCapability(softwareOf(config), "stand-in")) {
    return roles.startNode(config, ports);
  }
  const session = new NodeSession();
  let current: StandIn | undefined;
  const standIn = supervise(standInName(config.name, "stand-in"), ports, (scope) => {
    current = new StandIn(scope, { config, ports, roles, session });
    return current;
  });
  const node = roles.startNode({ ...config, sessionObserver: session }, ports);
  return {
    ...node,
    leave: () => {
      node.leave();
      standIn.leave();
    },
    stop: () => {
      standIn.stop();
      node.stop();
    },
    standInRoles: () => current?.heldRoles ?? [],
  };
}
