import type { TaskRecord } from "../../protocol/ledger/records.ts";
import { limits } from "../../protocol/limits.ts";
import type { NodeView } from "../../protocol/node-view.ts";

// Rows are packed into messages by an estimate of their size, which errs on the large side.

export const PAGE_BYTES = limits.frameBytes / 2;
export const ROW_BYTES = PAGE_BYTES / limits.pageRows;

export function bytesOfNode({ labels, problems }: NodeView): number {
  let bytes = ROW_BYTES;
  if (problems) for (const { detail } of problems) bytes += 2 * detail.length;
  for (const name in labels) bytes += 2 * (name.length + (labels[name]?.length ?? 0));
  return bytes;
}

export function bytesOfTask({ stays }: TaskRecord): number {
  return ROW_BYTES * Math.max(1, stays.length);
}

function bytesOfAnyRow(): number {
  return ROW_BYTES;
}

/** Splits rows into pages that each fit a message. No rows give no page, and rows that fit are the page. */
export function pagesOf<T>(rows: T[], bytesOf: (row: T) => number = bytesOfAnyRow): T[][] {
  let pages: T[][] | undefined;
  let first = 0;
  let bytes = 0;
  for (let place = 0; place < rows.length; place++) {
    const rowBytes = bytesOf(rows[place] as T);
    if (bytes + rowBytes > PAGE_BYTES && place > first) {
      pages ??= [];
      pages.push(rows.slice(first, place));
      first = place;
      bytes = 0;
    }
    bytes += rowBytes;
  }
  if (pages) return [...pages, rows.slice(first)];
  return rows.length > 0 ? [rows] : [];
}
