import type { Policy } from "../../protocol/settings.ts";
import type { StrategyName, Sync } from "../../protocol/strategy-settings.ts";
import { Chooser } from "./parsync/chooser.ts";
import { Rotation } from "./parsync/rotation.ts";
import { Distributor } from "./pigeon/distributor.ts";
import { Groups } from "./pigeon/groups.ts";
import { ProbeQueue } from "./probes/probe-queue.ts";
import { Prober } from "./probes/prober.ts";
import { EAGLE, HAWK, SPARROW, type Variant } from "./probes/variants.ts";
import type { Strategy } from "./seam.ts";

function probing(variant: Variant): Strategy {
  return {
    atGlobalMaster: (scope, master) => new Prober(scope, master, variant),
    atNode: (node) => new ProbeQueue(node, variant),
  };
}

function periodicSync(sync: Sync): Strategy {
  return {
    atGlobalMaster: (scope, master) => new Chooser(scope, master, sync),
    atLocalMaster: (cell) => new Rotation(cell, sync),
  };
}

const PLACEMENTS: Partial<Record<Policy["placement"], Strategy>> = {
  sparrow: probing(SPARROW),
  hawk: probing(HAWK),
  eagle: probing(EAGLE),
  pigeon: {
    atGlobalMaster: (scope, master) => new Distributor(scope, master),
    atLocalMaster: (cell) => new Groups(cell),
  },
} satisfies Record<StrategyName, Strategy>;

/** Undefined where the core agents place work by themselves. */
export function strategyOf({ placement, sync }: Policy): Strategy | undefined {
  return sync ? periodicSync(sync) : PLACEMENTS[placement];
}
