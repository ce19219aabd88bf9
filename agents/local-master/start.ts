import { type CellLease, ledgerKeys } from "../../protocol/ledger/records.ts";
import { Leadership } from "../common/leadership.ts";
import { supervise } from "../common/supervisor.ts";
import type { CellPlugins } from "../plugins/api/local-master.ts";
import { cellPlugins } from "../plugins/registry/local-master.ts";
import type { Ports } from "../ports.ts";
import type { Agent, CellAgentConfig } from "../roles.ts";
import { Cell } from "./cell.ts";

export function startLocalMaster(config: CellAgentConfig, ports: Ports, pluginsOf: CellPlugins = cellPlugins): Agent {
  const { name, cell } = config;
  return supervise(
    name,
    ports,
    (scope) =>
      new Leadership<CellLease>(scope, config, {
        key: ledgerKeys.cellLease(cell),
        leaseAfter: (previous, terms) => {
          // Members refuse a lower term than they know. By the clock, terms rise even across the loss of the ledger.
          const term = Math.max((previous?.term ?? 0) + 1, Math.floor(scope.clock.wallMs() / 1000));
          return { kind: "cell-lease", cell, term, ...terms };
        },
        lead: (leading, heldLease) => new Cell(leading, config, heldLease, pluginsOf),
      }),
  );
}
