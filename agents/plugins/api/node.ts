import type { Resources } from "../../../protocol/resources.ts";
import type { Envelope, Message } from "../../../protocol/wire/envelope.ts";
import type { FoundStay } from "../../driver.ts";
import type { Resident } from "../../node/stays/residents.ts";

export interface NodeExtension {
  /** Every message to the node, outside its session, that the core does not know. */
  receive(envelope: Envelope): void;
  /** A commit was answered, a stay has ended, or the node's use, state, labels or capacity have changed. */
  changed(): void;
}

export interface NodeFeature extends Partial<NodeExtension> {
  /** With `found`, it was adopted from an earlier agent. */
  started?(resident: Resident, found: FoundStay | undefined): void;
  ended?(resident: Resident): void;
  measured?(resident: Resident, use: Resources): void;
  awaitsPhase?(resident: Resident, phase: number): void;
  /** Every message in the node's session that the core does not know. */
  receiveFromMaster?(message: Message): void;
}
