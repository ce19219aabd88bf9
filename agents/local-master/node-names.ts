import { ledgerKeys } from "../../protocol/ledger/records.ts";
import type { Scope } from "../common/scope.ts";

interface Binding {
  /** Absent if its record cannot be read, in which case the name is nobody's to take. */
  readonly identity: string | undefined;
  /** 0 until the ledger has it. */
  revision: number;
}

/** A thousand nodes that join at once must not hold up the master's lease. */
const MAX_WRITES_AT_ONCE = 8;
const RETRY_MS = 1_000;

/** Which machine each node's name belongs to. The ledger keeps that, from the first join until the node is removed. */
export class NodeNames {
  isRead = false;
  private readonly bindings = new Map<string, Binding>();
  private readonly unwritten = new Map<string, string>();
  private writeCount = 0;

  constructor(
    private readonly scope: Scope,
    private readonly cell: string,
    read: () => void,
  ) {
    // The watch stays open, as a restore may add names.
    scope.ledger.watch(ledgerKeys.nodes(cell), {
      entry: ({ record, revision }) => {
        if (record.kind !== "node" || (this.isRead && this.bindings.has(record.name))) return;
        this.bindings.set(record.name, { identity: record.identity, revision });
      },
      unreadable: ({ key, revision, problem }) => {
        const name = key.at(-1) ?? "";
        scope.log.error(`cannot read the record of node ${name}, so no machine may have the name: ${problem}`);
        this.bindings.set(name, { identity: undefined, revision });
      },
      caughtUp: () => {
        this.isRead = true;
        read();
      },
    });
  }

  all(): string[] {
    return [...this.bindings.keys()];
  }

  /** Of the name's record: 0 until that is written, and undefined for a free name. */
  revisionOf(name: string): number | undefined {
    return this.bindings.get(name)?.revision;
  }

  isTaken(name: string, identity: string): boolean {
    const binding = this.bindings.get(name);
    return binding !== undefined && binding.identity !== identity;
  }

  bind(name: string, identity: string): void {
    if (this.bindings.has(name)) return;
    this.bindings.set(name, { identity, revision: 0 });
    this.unwritten.set(name, identity);
    this.writeSome();
  }

  /** Frees the name, unless the ledger does not answer. `revisionOf` tells when it is done. */
  release(name: string): void {
    const binding = this.bindings.get(name);
    if (!binding?.revision) return;
    this.scope.ledger.erase(ledgerKeys.node(this.cell, name), binding.revision + 1, (isErased) => {
      if (isErased && this.bindings.get(name) === binding) this.bindings.delete(name);
    });
  }

  private writeSome(): void {
    for (const [name, identity] of this.unwritten) {
      if (this.writeCount >= MAX_WRITES_AT_ONCE) return;
      this.unwritten.delete(name);
      this.writeCount++;
      this.write(name, identity);
    }
  }

  private write(name: string, identity: string): void {
    this.scope.ledger.write({ kind: "node", cell: this.cell, name, identity }, undefined, (result) => {
      if (result.status !== "written") {
        this.scope.clock.after(RETRY_MS, () => this.write(name, identity));
        return;
      }
      this.bindings.set(name, { identity, revision: result.revision });
      this.writeCount--;
      this.writeSome();
    });
  }
}
