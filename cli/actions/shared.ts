import { Cluster } from "../../client/cluster.ts";
import { checkValue } from "../../client/files/check.ts";
import { type State, stateSchema } from "../../protocol/ledger/records.ts";
import { choiceField, parseInteger } from "../../protocol/spec/fields.ts";
import { parseFlag } from "../flags.ts";
import type { ClusterOptions } from "../options.ts";
import { notice } from "../output/print.ts";

const TABLE_ROWS = 50;

/** The connection lasts until the process exits, which it does when the action returns. */
export function clusterOf({ server, creds }: ClusterOptions): Promise<Cluster> {
  return Cluster.open({ server, creds, onNotice: notice });
}

export function taskFlag(text: string | undefined): number | undefined {
  return parseFlag("--task", text, (index) => parseInteger(index, 0));
}

export function stateFlag(text: string | undefined): State | undefined {
  return parseFlag("--state", text, (state) => checkValue(state, choiceField(stateSchema.options)));
}

export function limitFlag({ limit, json }: { readonly limit?: string; readonly json?: boolean }): number {
  return parseFlag("--limit", limit, (rows) => parseInteger(rows, 0)) ?? (json ? Number.POSITIVE_INFINITY : TABLE_ROWS);
}
