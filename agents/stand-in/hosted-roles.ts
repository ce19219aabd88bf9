import { STAND_IN_ROLES, STAND_INS_PER_CELL, type StandInRole } from "../../protocol/wire/messages/session.ts";
import type { Scope } from "../common/scope.ts";
import type { Cancel, Ports } from "../ports.ts";
import type { Agent, CellAgentConfig, Roles } from "../roles.ts";
import { standInName } from "./names.ts";
import type { NodeSession } from "./session.ts";
import { watchBrokers, watchGlobalMasters } from "./vacancies.ts";

const STARTERS = {
  "global-master": "startGlobalMaster",
  "local-master": "startLocalMaster",
  broker: "startBroker",
} as const;

/** What a stand-in shares with its node. */
export interface StandInHost {
  readonly config: CellAgentConfig;
  readonly ports: Ports;
  readonly roles: Roles;
  readonly session: NodeSession;
}

/** The masters and the broker that an active stand-in runs. Each has its own supervisor, and stops with the scope. */
export class HostedRoles {
  private readonly running = new Map<StandInRole, { readonly agent: Agent; readonly stop: Cancel }>();
  private readonly holding = new Set<StandInRole>();
  private readonly watches: Scope;
  private readonly heartbeatMs: number;

  constructor(
    private readonly scope: Scope,
    private readonly host: StandInHost,
    private readonly changed: () => void,
  ) {
    const { config, ports } = host;
    this.heartbeatMs = config.settings.timing.heartbeatMs;
    this.watches = scope.inner();
    if (ports.keepLedger) scope.own(ports.keepLedger());
    // The cell's lease itself decides between a dedicated master and this one.
    this.start("local-master");
    watchGlobalMasters(this.watches, (isVacant) => this.follow("global-master", isVacant));
    watchBrokers(this.watches, config.cell, this.heartbeatMs, (isVacant) => this.follow("broker", isVacant));
  }

  /** A master that only stands by does not count. Absent once it takes up no role any more. */
  get held(): StandInRole[] | undefined {
    return this.watches.isOpen ? STAND_IN_ROLES.filter((role) => this.holding.has(role)) : undefined;
  }

  handBackAll(): void {
    this.watches.close();
    for (const role of STAND_IN_ROLES) this.handBack(role);
  }

  private follow(role: StandInRole, isVacant: boolean): void {
    if (!isVacant) this.handBack(role);
    else if (!this.running.has(role)) this.start(role);
  }

  private start(role: StandInRole): void {
    const { config, ports, roles } = this.host;
    const { cell, settings, software } = config;
    const standIn = {
      claimDelayMs: (): number => this.claimDelayMs(),
      leadingChanged: (isLeading: boolean): void => this.setHeld(role, isLeading),
    };
    const name = standInName(config.name, role);
    const agent = roles[STARTERS[role]]({ name, cell, settings, software, standIn }, ports);
    this.running.set(role, { agent, stop: this.scope.own(() => agent.stop()) });
    if (role === "broker") this.setHeld(role, true);
  }

  /**
   * Dedicated standbys come first, and then stand-ins by rank. So one node gets both masters, and no global master
   * is left to launch tasks at a dead leader's node.
   */
  private claimDelayMs(): number {
    return this.heartbeatMs * (0.5 + (this.host.session.rank ?? STAND_INS_PER_CELL) / 8);
  }

  private handBack(role: StandInRole): void {
    const running = this.running.get(role);
    if (!running) return;
    this.running.delete(role);
    running.agent.leave();
    this.setHeld(role, false);
    // A master needs a moment to mark its lease vacant, and a broker's successor to learn the nodes.
    this.scope.clock.after(this.heartbeatMs, running.stop);
  }

  private setHeld(role: StandInRole, isHeld: boolean): void {
    if (isHeld === this.holding.has(role) || !this.scope.isOpen) return;
    if (isHeld) this.holding.add(role);
    else this.holding.delete(role);
    this.scope.log.info(`${isHeld ? "standing" : "no longer standing"} in as ${role}`);
    this.changed();
  }
}
