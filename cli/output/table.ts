import { eastAsianWidth } from "get-east-asian-width";
import { formatCount, printable } from "../../client/text.ts";

/** Undefined shows as a dash. A column of numbers is aligned to the right. */
export type TableCell = string | number | undefined;

// Made on first use, as it takes milliseconds. The string-width package would spend 20 of them at every start.
let graphemes: Intl.Segmenter | undefined;

/** In the columns of a terminal. */
function widthOf(text: string): number {
  if (/^[ -~…]*$/.test(text)) return text.length;
  graphemes ??= new Intl.Segmenter();
  let width = 0;
  for (const { segment } of graphemes.segment(text)) {
    if (/\p{Emoji_Presentation}|\ufe0f/u.test(segment)) width += 2;
    else if (/[^\p{Format}\p{Mark}]/u.test(segment)) width += eastAsianWidth(segment.codePointAt(0) ?? 0);
  }
  return width;
}

function textOf(cell: TableCell): string {
  if (typeof cell === "string") return printable(cell);
  if (cell === undefined) return "-";
  return Number.isInteger(cell) ? formatCount(cell) : String(cell);
}

/** Columns without borders, so that `grep` and `awk` can read them. With no headings, there is no first line. */
export function formatTable(headings: readonly string[], rows: readonly (readonly TableCell[])[]): string {
  const lines = (headings.length > 0 ? [headings, ...rows] : rows).map((row) => row.map(textOf));
  const columns = (lines[0] ?? []).map((_, column) => ({
    width: lines.reduce((widest, line) => Math.max(widest, widthOf(line[column] ?? "")), 0),
    isNumeric:
      rows.some((row) => typeof row[column] === "number") && rows.every((row) => typeof row[column] !== "string"),
  }));
  const format = (line: string[]): string[] =>
    columns.map(({ width, isNumeric }, column) => {
      const text = line[column] ?? "";
      const padding = " ".repeat(width - widthOf(text));
      return isNumeric ? padding + text : text + padding;
    });
  return lines.map((line) => format(line).join("  ").trimEnd()).join("\n");
}

export function shortened(text: string, length: number): string {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text;
}
