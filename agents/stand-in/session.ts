import { hasCapability } from "../../protocol/compat/capabilities.ts";
import type { Software } from "../../protocol/compat/release.ts";
import type { Message } from "../../protocol/wire/envelope.ts";
import type { SessionObserver } from "../roles.ts";

export type SessionChange = "joined" | "cutOff" | "refused" | "nominated" | "dismissed";

/** What a stand-in knows of its node's session. It outlasts a restart of either agent. */
export class NodeSession implements SessionObserver {
  isCutOff = false;
  /** Among the standbys, as a master last said. It holds while there is none, as that is when a standby is needed. */
  rank: number | undefined;
  listener: ((change: SessionChange) => void) | undefined;
  /** Absent without a session, or if the master is too old to read of stand-ins. */
  send: ((message: Message) => void) | undefined;

  opened(master: Software, send: (message: Message) => void): void {
    this.isCutOff = false;
    this.send = hasCapability(master, "stand-in") ? send : undefined;
    this.listener?.("joined");
  }

  cutOff(): void {
    this.isCutOff = true;
    this.send = undefined;
    this.listener?.("cutOff");
  }

  refused(): void {
    this.listener?.("refused");
  }

  nominated(rank: number | undefined): void {
    this.rank = rank;
    this.listener?.(rank === undefined ? "dismissed" : "nominated");
  }
}
