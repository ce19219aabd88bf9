import stringWidth from "string-width";
import { formatCount, printable } from "../../client/text.ts";

/** Undefined shows as a dash. A column of numbers is aligned to the right. */
export type Cell = string | number | undefined;

function textOf(cell: Cell): string {
  if (typeof cell === "string") return printable(cell);
  if (cell === undefined) return "-";
  return Number.isInteger(cell) ? formatCount(cell) : String(cell);
}

/** Columns without borders, so that `grep` and `awk` can read them. With no headings, there is no first line. */
export function formatTable(headings: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const lines = (headings.length > 0 ? [headings, ...rows] : rows).map((row) => row.map(textOf));
  const columns = (lines[0] ?? []).map((_, column) => ({
    width: lines.reduce((widest, line) => Math.max(widest, stringWidth(line[column] ?? "")), 0),
    isNumeric:
      rows.some((row) => typeof row[column] === "number") && rows.every((row) => typeof row[column] !== "string"),
  }));
  const format = (line: string[]): string[] =>
    columns.map(({ width, isNumeric }, column) => {
      const text = line[column] ?? "";
      const padding = " ".repeat(width - stringWidth(text));
      return isNumeric ? padding + text : text + padding;
    });
  return lines.map((line) => format(line).join("  ").trimEnd()).join("\n");
}

export function shortened(text: string, length: number): string {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text;
}
