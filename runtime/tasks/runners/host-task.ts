import type { StayHandle } from "../../../agents/driver/runner.ts";
import type { Resources } from "../../../protocol/resources.ts";
import type { Use } from "../keeper/protocol.ts";

/** A stay that the keeper runs, as its runner and its transport see it. */
export interface HostTask {
  readonly key: string;
  readonly stay: StayHandle;
  /** Removed when it ends. A VM that moves or resumes keeps the folder that it was launched in. */
  folders: readonly string[];
  /** Resolves once its processes are gone, or the machine has been closed. */
  readonly gone: Promise<void>;
  /** Asks its processes to save their state and exit, and waits. Throws if it ended in another way meanwhile. */
  halt(): Promise<void>;
  /** Whether it goes on here, from its checkpoint, if its agent stops. Throws if that cannot be recorded. */
  setResumable(isResumable: boolean): void;
  /** Whether its processes go on as another stay, so that a stop must leave them alone. */
  isHandedOver: boolean;
}

/** What the keeper's news of a task goes to. */
export interface WatchedTask extends HostTask {
  /** The last use that the agent was told. */
  reportedUse: Use | undefined;
  useOf(measured: Use): Resources;
  /** False if that is old news. */
  reachedPhase(phase: number): boolean;
  /** Resolves `gone`, as no more news will come. */
  markGone(): void;
}
