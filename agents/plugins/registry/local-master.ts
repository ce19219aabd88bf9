import { Rotation } from "../../research/parsync/rotation.ts";
import { Groups } from "../../research/pigeon/groups.ts";
import type { CellContext, CellPlugin } from "../api/local-master.ts";
import { IdleRoomFeed } from "../opportunistic/local-master.ts";
import { PenaltyController } from "../usage-weights/local-master.ts";

export function cellPlugins(cell: CellContext): CellPlugin[] {
  const { admission, placement, sync } = cell.policy;
  const plugins = [
    new IdleRoomFeed(),
    admission === "flex" && new PenaltyController(cell),
    sync && new Rotation(cell, sync),
    placement === "pigeon" && new Groups(cell),
  ];
  return plugins.flatMap((plugin) => plugin || []);
}
