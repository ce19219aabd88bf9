import type { Policy } from "../../protocol/spec/settings.ts";
import type { Scope } from "../common/scope.ts";
import type { Timeouts } from "../common/timeouts.ts";
import type { Federation } from "./federation.ts";
import type { Roster } from "./roster.ts";
import type { Tenants } from "./tenants.ts";

/** What the parts of a leading local master share. */
export interface CellParts {
  readonly name: string;
  readonly scope: Scope;
  readonly policy: Policy;
  readonly timeouts: Timeouts;
  readonly roster: Roster;
  readonly tenants: Tenants;
  readonly federation: Federation;
}
