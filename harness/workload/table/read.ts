import { readLines } from "../../client/files/text.ts";
import { InputError } from "../../protocol/errors.ts";
import { type Layout, layoutOf, Row } from "./row.ts";

export interface TableFormat<Column extends string> {
  /** What messages call such a file. */
  readonly title: string;
  /** The format's own delimiter. A spreadsheet's comma, semicolon or tab is recognised too. */
  readonly delimiter: string;
  readonly columns: readonly Column[];
  /** A header must have one column of each of these lists. */
  readonly required: readonly (readonly Column[])[];
  /** The columns of a file with no header, where the format allows one. */
  readonly headerless?: readonly Column[];
  /** A column whose text may hold the delimiter, with no quotes around it. */
  readonly freeText?: Column;
}

interface Shape<Column extends string> {
  readonly delimiter: string;
  readonly layout: Layout<Column>;
  readonly width: number;
}

const SPREADSHEET_DELIMITERS = [",", ";", "\t"];
/** Comments, Excel's `sep=` line, and lines of nothing but delimiters. */
const NO_DATA = /^(\s*#|sep=.$|[\s,;|"]*$)/;

/** Splits a line, reading quotes as CSV does. A quote that does not enclose its whole cell is text. */
function cellsOf(text: string, delimiter: string): string[] {
  if (!text.includes('"'))
    return /\s/.test(text) ? text.split(delimiter).map((cell) => cell.trim()) : text.split(delimiter);
  const cell = new RegExp(`(?: *"((?:[^"]|"")*)" *|([^${delimiter}]*))[${delimiter}]`, "gy");
  return [...(text + delimiter).matchAll(cell)].map(([, inner, plain = ""]) =>
    (inner?.replaceAll('""', '"') ?? plain).trim(),
  );
}

function plain(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, "");
}

function shapeOf<Column extends string>(
  firstLine: string,
  place: string,
  format: TableFormat<Column>,
): Shape<Column> & { readonly isHeader: boolean } {
  const widthBy = (delimiter: string): number => cellsOf(firstLine, delimiter).length;
  const [delimiter = format.delimiter] = [format.delimiter, ...SPREADSHEET_DELIMITERS].sort(
    (left, right) => widthBy(right) - widthBy(left),
  );
  const names = cellsOf(firstLine, delimiter).map(plain);
  const named = format.columns.filter((column) => names.includes(plain(column)));
  // One match may be a job that happens to be called "start".
  if (format.headerless && named.length < 2) {
    return { delimiter, layout: layoutOf(format.headerless), width: format.headerless.length, isHeader: false };
  }
  const missing = format.required.find((choices) => !choices.some((column) => named.includes(column)));
  if (missing)
    throw new InputError(`${place}: the header has no ${missing.join(" or ")} column, as ${format.title} must`);
  const repeated = named.find((column) => names.indexOf(plain(column)) !== names.lastIndexOf(plain(column)));
  if (repeated) throw new InputError(`${place}: the header has two ${repeated} columns`);
  const layout = Object.fromEntries(named.map((column) => [column, names.indexOf(plain(column))])) as Layout<Column>;
  return { delimiter, layout, width: names.length, isHeader: true };
}

/** The cells of a line that has more than its table's width, with the surplus put back or dropped if it can be. */
function narrowed<Column extends string>(cells: string[], shape: Shape<Column>, freeText?: Column): string[] {
  while (cells.length > shape.width && cells.at(-1) === "") cells.pop();
  const index = freeText && shape.layout[freeText];
  if (index === undefined) return cells;
  const parts = cells.length - shape.width + 1;
  return cells.toSpliced(index, parts, cells.slice(index, index + parts).join(shape.delimiter));
}

/** The data rows among one file's lines. */
export async function* rowsOf<Column extends string>(
  file: string,
  lines: ReturnType<typeof readLines>,
  format: TableFormat<Column>,
): AsyncIterable<Row<Column>> {
  let shape: Shape<Column> | undefined;
  let header: string | undefined;
  for await (const { text, number } of lines) {
    // Joining exports with `cat` repeats their header.
    if (NO_DATA.test(text) || text === header) continue;
    if (!shape) {
      const found = shapeOf(text, `${file}:${number}`, format);
      shape = found;
      header = found.isHeader ? text : undefined;
      if (found.isHeader) continue;
    }
    const written = cellsOf(text, shape.delimiter);
    const cells = written.length > shape.width ? narrowed(written, shape, format.freeText) : written;
    const row = new Row(file, number, cells, shape.layout);
    if (cells.length !== shape.width) {
      const standard = header === undefined ? `${format.title} with no header` : "the header";
      throw row.error(`has ${cells.length} field${cells.length === 1 ? "" : "s"}, but ${standard} has ${shape.width}`);
    }
    yield row;
  }
}

/** The data rows of delimited files. Each file may have its own header, delimiter and order of columns. */
export async function* readTable<Column extends string>(
  files: readonly string[],
  format: TableFormat<Column>,
): AsyncIterable<Row<Column>> {
  for (const file of files) yield* rowsOf(file, readLines(file), format);
}

/** The rows of files whose fields are split by white space, without blank lines and comments. */
export async function* readWords<Column extends string>(
  files: readonly string[],
  layout: Layout<Column>,
): AsyncIterable<Row<Column>> {
  for (const file of files) {
    for await (const { text, number } of readLines(file)) {
      const words = text.trim();
      if (!/^([#;]|$)/.test(words)) yield new Row(file, number, words.split(/\s+/), layout);
    }
  }
}
