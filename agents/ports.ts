import type { Logger } from "pino";
import type { LedgerKey, LedgerRecord } from "../protocol/ledger/records.ts";
import type { Address } from "../protocol/wire/addresses.ts";
import type { Envelope } from "../protocol/wire/envelope.ts";

// Everything an agent knows of the world. runtime/ makes these real, and simulator/ makes them virtual.
// A port calls back later, never from inside one of its own methods.

/** Harmless when called twice. Nothing is called back afterwards. */
export type Cancel = () => void;

export interface Sleeper {
  wake(): void;
}

/** A timer that is set again and again. Setting it replaces the earlier time. */
export interface Alarm {
  set(delayMs: number): void;
  cancel(): void;
}

export interface Clock {
  /** Never goes back, and means nothing to another agent. */
  nowMs(): number;
  /** Since 1970. It may jump, so it serves for showing times and for ages of days, never for a time-out. */
  wallMs(): number;
  /** With 0, runs after the input that is already waiting, which lets an agent batch its work. Any delay works. */
  after(delayMs: number, action: () => void): Cancel;
  /** For timers that there are very many of: it takes a third of the memory, and none to set again. */
  alarm(sleeper: Sleeper): Alarm;
}

export interface Random {
  /** In [0, 1). */
  next(): number;
  uuid(): string;
}

/** Messages may be lost, repeated, late or out of order. Neither side may change one after it is sent. */
export interface Bus {
  send(envelope: Envelope): void;
  listen(address: Address, receive: (envelope: Envelope) => void): Cancel;
}

export interface LedgerEntry {
  /** From 1, and higher for each later write to the same key. */
  readonly revision: number;
  readonly record: LedgerRecord;
}

export type WriteResult =
  | { readonly status: "written"; readonly revision: number }
  /** The key is not at the expected revision. `current` is what it holds, if that can be read: perhaps an earlier try of this write. */
  | { readonly status: "conflict"; readonly current: LedgerEntry | undefined }
  /** Certainly not written, as when the disk is full. */
  | { readonly status: "refused"; readonly detail: string }
  /** No answer in time. The write may have happened, or may still. */
  | { readonly status: "unknown" };

/** A record that is damaged, or that a later release wrote. */
export interface UnreadableEntry {
  readonly key: LedgerKey;
  readonly revision: number;
  readonly problem: string;
}

export interface LedgerWatcher {
  entry(entry: LedgerEntry): void;
  /** In that record's turn. The watch goes on, so the watcher must not act as if the record were not there. */
  unreadable(entry: UnreadableEntry): void;
  /** The store has been emptied or replaced, so revisions start over. The watch has ended. A scope sees to this. */
  replaced?(): void;
  /** Once: everything written before the watch began has been delivered. */
  caughtUp(): void;
}

export interface Ledger {
  /** Writes durably if the key is at `expectedRevision`: 0 for a key that must be new, undefined for any. */
  write(record: LedgerRecord, expectedRevision: number | undefined, done: (result: WriteResult) => void): void;
  /**
   * Delivers what is stored at or under `prefix`, then each later write, in order of writing and once each.
   * It rides out outages, after which records that were replaced meanwhile may be missing.
   */
  watch(prefix: LedgerKey, watcher: LedgerWatcher): Cancel;
  /** Removes the key's records, or only those below a revision. Watchers are not told. */
  erase(key: LedgerKey, belowRevision: number | undefined, done: (erased: boolean) => void): void;
}

export type Log = Pick<Logger, "debug" | "info" | "warn" | "error">;

export interface Ports {
  readonly clock: Clock;
  readonly random: Random;
  readonly bus: Bus;
  readonly ledger: Ledger;
  readonly log: Log;
  /** Creates the ledger, and again if it goes missing, until cancelled. Absent where the ledger always exists. */
  keepLedger?(): Cancel;
}
