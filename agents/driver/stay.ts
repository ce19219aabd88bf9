import type { Assignment, Ending, MoveCost } from "../../protocol/stay.ts";
import type { DriverListener, Ticket, TransferProgress, Transferred } from "../driver.ts";
import type { Clock, Sleeper } from "../ports.ts";
import { endingOf, nextStayState, type StayEvent, type StayState } from "../stay-lifecycle.ts";
import type { Execution, ExecutionSource, StayHandle, Transfer } from "./runner.ts";

export const NOT_RUNNING = "it is not running";
const STARTED: StayEvent = { type: "started" };

type HealthAnswer = (problem: string | undefined) => void;

/** What the stays of one driver share. */
export interface StayOwner {
  readonly clock: Clock;
  readonly listener: DriverListener | undefined;
  /** Rises with each agent, so that nothing meant for one reaches the next. */
  readonly attachment: number;
  /** Some stay has entered `collecting`. */
  onExit(): void;
}

/** One stay in its driver: its state, and what each change of that asks of its runner. */
export class DriverStay<E extends Execution = Execution> implements StayHandle, Sleeper {
  readonly execution: E;
  private outgoing: Transfer | undefined;
  /** Health checks that were asked for in `preparing`. */
  private waitingChecks: HealthAnswer[] | undefined;

  constructor(
    private readonly owner: StayOwner,
    readonly assignment: Assignment,
    private current: StayState,
    source: ExecutionSource<E>,
  ) {
    this.execution = source.create(this);
  }

  get state(): StayState {
    return this.current;
  }

  get isTransferring(): boolean {
    return this.outgoing !== undefined;
  }

  get transferProgress(): TransferProgress | undefined {
    return this.outgoing?.progress;
  }

  /** Halted by a live move, so it stands still and has nothing to save. */
  get isPaused(): boolean {
    return this.state.name === "halted" && this.assignment.spec.migration === "live";
  }

  prepared(failure?: Omit<Ending, "ranMs">): void {
    const { state } = this;
    const ending = state.name === "stopping" ? { cause: state.cause } : failure;
    // One that was restarted has run before.
    if (ending) this.exited({ ...ending, ranMs: this.execution.progress.ranMs });
    else if (this.apply(STARTED)) {
      this.owner.clock.alarm(this).set(0);
      this.execution.start();
    }
    const checks = this.waitingChecks;
    this.waitingChecks = undefined;
    if (checks) for (const done of checks) this.checkHealth(done);
  }

  /** Tells of its start. An alarm costs less than a callback, and there is one for every task. */
  wake(): void {
    if (!endingOf(this.state)) this.owner.listener?.started(this.assignment.stay);
  }

  halted(): void {
    this.apply({ type: "halt" });
  }

  saved(exit: Ending): void {
    if (this.apply({ type: "saved", exit }) && !this.isTransferring) this.callOffMove();
  }

  restart(): void {
    if (this.apply({ type: "restart" })) this.execution.prepare();
  }

  stop(cause: Ending["cause"], maxGraceMs = Number.POSITIVE_INFINITY): void {
    const graceMs = this.isPaused ? 0 : Math.min(this.assignment.spec.graceMs, maxGraceMs);
    this.apply({ type: "stop", cause });
    if (this.state.name !== "stopping") return;
    this.execution.stop(this.state.cause, graceMs);
    this.outgoing?.abort("it was stopped");
  }

  exited(ending: Ending): void {
    this.apply({ type: "exited", ending });
  }

  collected(ending: Ending): void {
    if (this.apply({ type: "collected", ending })) this.owner.listener?.ended(this.assignment.stay, ending);
  }

  checkHealth(done: HealthAnswer): void {
    const { name } = this.state;
    if (name === "preparing") this.waitingChecks = [...(this.waitingChecks ?? []), done];
    else if (name === "running" || name === "stopping") this.execution.checkHealth(done);
    else done(NOT_RUNNING);
  }

  transfer(ticket: Ticket, predicted: MoveCost, done: (result: Transferred) => void): void {
    if (this.isTransferring) done({ error: "it is already moving", halted: false });
    else if (this.state.name !== "running") done({ error: NOT_RUNNING, halted: this.state.name === "halted" });
    else {
      const { attachment } = this.owner;
      this.outgoing = this.execution.transfer(ticket, predicted, (result) => {
        this.outgoing = undefined;
        if (attachment !== this.owner.attachment) this.callOffMove();
        done("error" in result ? { ...result, halted: this.state.name === "halted" } : result);
      });
    }
  }

  abortTransfer(error: string): void {
    if (this.state.name === "running") this.outgoing?.abort(error);
  }

  /** Its agent has gone, and with it all knowledge of a move. */
  detach(): void {
    this.outgoing?.abort("its agent stopped");
    this.callOffMove();
  }

  private callOffMove(): void {
    if (this.state.name === "halted" && !this.execution.resumeInPlace?.()) this.stop("lost");
  }

  /** The one place where the state changes. False if the event changed nothing. */
  private apply(event: StayEvent): boolean {
    const next = nextStayState(this.current, event);
    if (next === this.current) return false;
    this.current = next;
    if (next.name === "collecting") {
      this.outgoing?.abort(event.type === "stop" ? "it was stopped" : "it ended");
      this.execution.collect(next.ending);
      this.owner.onExit();
    }
    return true;
  }
}
