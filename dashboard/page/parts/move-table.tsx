import type { VNode } from "preact";
import type { MoveRow } from "../../../harness/report/shapes.ts";
import { formatBytes } from "../../../protocol/units.ts";
import { duration } from "./format.ts";
import { Badge, Table } from "./frame.tsx";

interface MoveTableProps {
  readonly moves: readonly MoveRow[];
  formatTime(atMs: number): string;
  linkTo?(job: string, task: number): string;
}

function costOf({ beganAtMs, endedAtMs, bytes, downtimeMs, forced }: MoveRow): string {
  const parts = [
    bytes && formatBytes(bytes),
    endedAtMs !== undefined && `took ${duration(endedAtMs - beganAtMs)}`,
    downtimeMs && `paused ${duration(downtimeMs)}`,
    forced && "forced",
  ];
  return parts.filter(Boolean).join(", ");
}

export function MoveTable({ moves, formatTime, linkTo }: MoveTableProps): VNode {
  return (
    <Table headings={["Task", "Route", "State", "Began"]}>
      {moves.map((move) => (
        <tr key={move.key}>
          <td class="name">
            <a href={linkTo?.(move.job, move.task)}>
              <bdi>{move.jobName ?? move.job}</bdi>[{move.task}]
            </a>
          </td>
          <td>
            <span class="whole">
              {move.from} → {move.to}
            </span>
            <small>{costOf(move)}</small>
          </td>
          <td>
            <Badge tone={move.state} />
          </td>
          <td class="note whole">{formatTime(move.beganAtMs)}</td>
        </tr>
      ))}
    </Table>
  );
}
