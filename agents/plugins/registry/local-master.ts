import type { CellParts } from "../../local-master/parts.ts";
import { Rotation } from "../../research/parsync/rotation.ts";
import { Groups } from "../../research/pigeon/groups.ts";
import type { CellExtension } from "../api/local-master.ts";
import { IdleRoomFeed } from "../opportunistic/local-master.ts";
import { PenaltyController } from "../usage-weights/local-master.ts";

export function cellFeatures(cell: CellParts): Partial<CellExtension>[] {
  const plugins: (Partial<CellExtension> | false | undefined)[] = [
    new IdleRoomFeed(),
    cell.policy.admission === "flex" && new PenaltyController(cell),
    cell.policy.sync && new Rotation(cell, cell.policy.sync),
    cell.policy.placement === "pigeon" && new Groups(cell),
  ];
  return plugins.flatMap((plugin) => plugin || []);
}
