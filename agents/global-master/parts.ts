import type { Settings } from "../../protocol/spec/settings.ts";
import type { MasterFeature, Placer } from "../plugins/api/global-master.ts";
import type { ClusterView } from "./cells/cluster-view.ts";
import type { Directory } from "./directory.ts";
import type { Dependencies } from "./queue/dependencies.ts";
import type { OwnedQueue } from "./queue/owned-queue.ts";

/** What the parts of a leading global master share. */
export interface GlobalParts {
  readonly settings: Settings;
  readonly directory: Directory;
  readonly cluster: ClusterView;
  readonly dependencies: Dependencies;
  /** The queues that it has read, and now serves. */
  readonly serving: Map<string, OwnedQueue>;
  readonly features: readonly MasterFeature[];
  readonly placer: Placer | undefined;
  dispatchSoon(): void;
  /** A backlog is not as it was. */
  demandChanged(): void;
}
