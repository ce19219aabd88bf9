import type { Policy } from "../../protocol/spec/settings.ts";
import type { Scope } from "../common/scope.ts";
import type { Driver } from "../driver.ts";
import type { Mover } from "./migration/mover.ts";
import type { Occupancy } from "./stays/occupancy.ts";
import type { Resident, Residents } from "./stays/residents.ts";
import type { Uplink } from "./uplink.ts";

/** What the parts of a node agent share. */
export interface NodeParts {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly driver: Driver;
  readonly occupancy: Occupancy;
  readonly residents: Residents;
  readonly uplink: Uplink;
  readonly mover: Mover;
  /** A stay has begun here, afresh or by a move. */
  started(resident: Resident): void;
  /** Has the node check whether it should shed work. */
  reviewSoon(): void;
}
