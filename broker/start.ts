import type { Actor } from "xstate";
import { bytesOfNode, pagesOf } from "../agents/common/pages.ts";
import type { Scope } from "../agents/common/scope.ts";
import { actorIn, stateName } from "../agents/common/statechart.ts";
import { type Incarnation, supervise } from "../agents/common/supervisor.ts";
import { BEATS_PER_BROKER_REPORT } from "../agents/common/timeouts.ts";
import type { Ports } from "../agents/ports.ts";
import type { Agent, CellAgentConfig } from "../agents/roles.ts";
import { CANDIDATE_COUNT, recommend } from "../policy/candidates.ts";
import type { NodeView } from "../protocol/node-view.ts";
import { groups } from "../protocol/wire/addresses.ts";
import type { Envelope } from "../protocol/wire/envelope.ts";
import type { Candidate } from "../protocol/wire/messages/negotiation.ts";
import { Hints } from "./hints.ts";
import { type BrokerEffects, brokerMachine, type CandidateQuestion } from "./machine.ts";
import { NodeCache } from "./node-cache.ts";

const GOSSIP_DELAY_MS = 50;
const GOSSIPS_PER_HEARTBEAT = 20;
const MISSED_REPORTS_TO_FORGET = 3;

class Broker implements BrokerEffects, Incarnation {
  readonly heartbeatMs: number;
  private readonly actor: Actor<typeof brokerMachine>;
  private readonly cache = new NodeCache();
  private untold: { node: NodeView; heardAtMs: number }[] = [];
  private readonly gossipSoon: () => void;
  private readonly gossipLater: () => void;
  private readonly hints: Hints;
  private sweptShare: number;

  constructor(
    private readonly scope: Scope,
    private readonly config: CellAgentConfig,
  ) {
    this.heartbeatMs = config.settings.timing.heartbeatMs;
    this.gossipSoon = scope.batched(() => this.gossip(), GOSSIP_DELAY_MS);
    this.gossipLater = scope.batched(() => this.gossip(), this.heartbeatMs / GOSSIPS_PER_HEARTBEAT);
    this.hints = new Hints(scope, config.settings.policy, this.cache);
    this.sweptShare = scope.random.next();
    for (const address of [groups.anyBroker(config.cell), groups.brokers(config.cell)]) {
      scope.bus.listen(address, (envelope) => this.receive(envelope));
    }
    if (!config.standIn) {
      scope.bus.listen(groups.dedicatedBrokers(config.cell), ({ from, message }) => {
        if (message.type === "Heartbeat") scope.post(from, { type: "HeartbeatResponse", beat: message.beat });
      });
    }
    const reportMs = BEATS_PER_BROKER_REPORT * this.heartbeatMs;
    scope.every(reportMs, () => {
      this.cache.dropUnheardSince(scope.clock.nowMs() - MISSED_REPORTS_TO_FORGET * reportMs);
      if (this.cache.nodes.length === 0) this.actor.send({ type: "forgotAll" });
    });
    this.actor = actorIn(scope, brokerMachine, this).start();
  }

  state(): string {
    return stateName(this.actor.getSnapshot().value);
  }

  isReady(): boolean {
    return true;
  }

  refresh(): void {}

  leave(): void {}

  announce(): void {
    this.scope.post(groups.nodes(this.config.cell), { type: "BrokerAnnouncement" });
  }

  recommend(question: CandidateQuestion): void {
    const { request } = question;
    const first = request.bid.moving ? undefined : this.sweep();
    const random = (): number => this.scope.random.next();
    this.answer(question, recommend(this.config.settings.policy, this.cache.nodes, request, random, first));
  }

  decline(question: CandidateQuestion): void {
    this.answer(question, []);
  }

  private answer({ from, id, request }: CandidateQuestion, candidates: Candidate[]): void {
    this.scope.post(from, { type: "GetCandidateNodesResponse", task: request.bid.task, candidates }, id);
  }

  private receive({ from, id, message }: Envelope): void {
    const { scope } = this;
    if (message.type === "NodeReport") {
      const heardAtMs = scope.clock.nowMs();
      const isNew = this.learn(message.node, heardAtMs);
      this.untold.push({ node: message.node, heardAtMs });
      if (isNew) this.gossipSoon();
      else this.gossipLater();
      if (this.config.settings.policy.rebalance) this.hints.sendSoon();
    } else if (message.type === "BrokerGossip" && from !== scope.name) {
      for (const { node, ageMs } of message.entries) this.learn(node, scope.clock.nowMs() - ageMs);
    } else if (message.type === "GetCandidateNodesRequest") {
      this.actor.send({ type: "asked", from, id, request: message });
    }
  }

  /** Samples for new tasks go round the cell and overlap, so most of each is still in the processor's cache. */
  private sweep(): number {
    const { length } = this.cache.nodes;
    this.sweptShare = (this.sweptShare + CANDIDATE_COUNT / Math.max(1, length)) % 1;
    return Math.floor(this.sweptShare * length);
  }

  private learn(node: NodeView, heardAtMs: number): boolean {
    const isNew = this.cache.learn(node, heardAtMs);
    if (isNew && this.cache.nodes.length === 1) this.actor.send({ type: "learnt" });
    return isNew;
  }

  private gossip(): void {
    const nowMs = this.scope.clock.nowMs();
    const news = this.untold.map(({ node, heardAtMs }) => ({ node, ageMs: nowMs - heardAtMs }));
    this.untold = [];
    for (const entries of pagesOf(news, ({ node }) => bytesOfNode(node))) {
      this.scope.post(groups.brokers(this.config.cell), { type: "BrokerGossip", entries });
    }
  }
}

export function startBroker(config: CellAgentConfig, ports: Ports): Agent {
  return supervise(config.name, ports, (scope) => new Broker(scope, config));
}
