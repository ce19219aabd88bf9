import { limits } from "../../protocol/limits.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import type { TaskRecord } from "../../protocol/records.ts";

// Rows are packed into messages by an estimate of their size, which errs on the large side.

export const PAGE_BYTES = limits.frameBytes / 2;
export const ROW_BYTES = PAGE_BYTES / limits.pageRows;

export function bytesOfNode({ labels }: NodeView): number {
  let bytes = ROW_BYTES;
  for (const name in labels) bytes += 2 * (name.length + (labels[name]?.length ?? 0));
  return bytes;
}

export function bytesOfTask({ stays }: TaskRecord): number {
  return ROW_BYTES * Math.max(1, stays.length);
}

/** Splits rows into pages that each fit a message. No rows give no page. */
export function pagesOf<T>(rows: Iterable<T>, bytesOf: (row: T) => number = () => ROW_BYTES): T[][] {
  const pages: T[][] = [];
  let page: T[] = [];
  let bytes = Number.POSITIVE_INFINITY;
  for (const row of rows) {
    const rowBytes = bytesOf(row);
    if (bytes + rowBytes > PAGE_BYTES) {
      page = [];
      pages.push(page);
      bytes = 0;
    }
    page.push(row);
    bytes += rowBytes;
  }
  return pages;
}
