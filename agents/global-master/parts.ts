import type { Settings } from "../../protocol/settings.ts";
import type { MasterFeature } from "../features/seam.ts";
import type { Placer } from "../strategies/seam.ts";
import type { Cluster } from "./cluster.ts";
import type { Dependencies } from "./dependencies.ts";
import type { Directory } from "./directory.ts";
import type { OwnedQueue } from "./owned-queue.ts";

/** What the parts of a leading global master share. */
export interface GlobalParts {
  readonly settings: Settings;
  readonly directory: Directory;
  readonly cluster: Cluster;
  readonly dependencies: Dependencies;
  /** The queues that it has read, and now serves. */
  readonly serving: Map<string, OwnedQueue>;
  readonly features: readonly MasterFeature[];
  readonly placer: Placer | undefined;
  dispatchSoon(): void;
  /** A backlog is not as it was. */
  demandChanged(): void;
}
