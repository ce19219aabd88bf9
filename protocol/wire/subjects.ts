import { type LedgerKey, ledgerKeys } from "../ledger/records.ts";
import { type StayId, stayKey } from "../stay.ts";
import type { Address } from "./addresses.ts";
import type { Audience } from "./envelope.ts";

/** Makes one subject token of any text. Different texts give different tokens. */
export function toToken(text: string): string {
  if (text === "") return "=";
  return text.replace(/[^\w@/-]/g, (unit) => `=${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function fromToken(token: string): string {
  if (token === "=") return "";
  return token.replace(/=([\da-f]{4})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Ends every ledger subject, so that one filter matches a key and all the keys under it. No text has this token. */
const END_OF_KEY = "~";

const ledgerPath = (key: LedgerKey): string => ["haggle.ledger", ...key.map(toToken)].join(".");

export type TraceKind = "work" | "routine";

/** Every NATS subject that Haggle uses. */
export const subjects = {
  message: (audience: Audience, to: Address): string => `haggle.bus.${audience}.${toToken(to)}`,
  messagesTo: (address: Address): string => `haggle.bus.*.${toToken(address)}`,
  messagesFor: (audience: Audience | "*"): string => `haggle.bus.${audience}.*`,
  ledgerKey: (key: LedgerKey): string => `${ledgerPath(key)}.${END_OF_KEY}`,
  ledgerPrefix: (prefix: LedgerKey): string => `${ledgerPath(prefix)}.>`,
  trace: (kind: TraceKind): string => `haggle.trace.${kind}`,
  outputTail: (stay: StayId): string => `haggle.output.${stayKey(stay)}`,
  outputTails: "haggle.output.>",
  /** Checkpoints, from node to node. */
  transfer: (node: string): string => `haggle.transfer.${toToken(node)}`,
  /** Where submitters and viewers find the few JetStream calls that they may make. */
  clientApi: "haggle.api",
  serverHealth: "haggle.health",
  /** Only `haggle dev` listens. */
  devControl: "haggle.dev",
} as const;

/** The parts of the ledger that submitters may write. They hold requests, and no decision of a master. */
export const CLIENT_LEDGER_PREFIXES: readonly LedgerKey[] = [["inbox"], ledgerKeys.queues];

/** The key that `subjects.ledgerKey` made this subject of. */
export function keyIn(ledgerSubject: string): LedgerKey {
  return ledgerSubject.split(".").slice(2, -1).map(fromToken);
}

export function audienceIn(messageSubject: string): string | undefined {
  return messageSubject.split(".", 3)[2];
}
