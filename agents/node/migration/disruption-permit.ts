import type { Assignment } from "../../../protocol/stay.ts";
import { groups } from "../../../protocol/wire/addresses.ts";
import type { Scope } from "../../common/scope.ts";
import { DISRUPTION_REQUEST_EVERY_MS } from "../../common/timeouts.ts";

const PATIENCE_MS = 300_000;

/** At a node: a move's leave to interrupt a service that has `maxUnavailable`. A live move interrupts nothing. */
export class DisruptionPermit {
  private isDecided = false;

  constructor(
    private readonly scope: Scope,
    private readonly id: string,
    private readonly assignment: Assignment,
    private readonly decided: (problem: string | undefined) => void,
  ) {}

  ask(remainingMs = PATIENCE_MS): void {
    const { stay, spec } = this.assignment;
    const { queue, maxUnavailable, migration } = spec;
    if (maxUnavailable === undefined || migration === "live") this.granted();
    else if (remainingMs <= 0) this.decide(`its service is at its limit of maxUnavailable: ${maxUnavailable}`);
    if (this.isDecided) return;
    this.scope.post(groups.queue(queue), { type: "DisruptionRequest", stay, queue }, this.id);
    this.scope.clock.after(DISRUPTION_REQUEST_EVERY_MS, () => this.ask(remainingMs - DISRUPTION_REQUEST_EVERY_MS));
  }

  granted(): void {
    this.decide(undefined);
  }

  private decide(problem: string | undefined): void {
    if (this.isDecided) return;
    this.isDecided = true;
    this.decided(problem);
  }
}
