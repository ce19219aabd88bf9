import type { TextLine } from "../../../client/files/text.ts";
import { counted } from "../../../client/text.ts";
import { InputError } from "../../../protocol/errors.ts";
import type { ColumnLayout } from "../row.ts";
import { SPACES, split } from "./cells.ts";
import { isFreeText } from "./fit.ts";
import { type CellRule, type TableFormat, withAdvice } from "./format.ts";

export interface TableShape<Column extends string> {
  readonly delimiter: string;
  readonly layout: ColumnLayout<Column>;
  /** One for each column of the file. */
  readonly rules: readonly (CellRule | undefined)[];
  readonly header: string | undefined;
  /** A line that is no record then continues the one before it. */
  readonly endsInFreeText: boolean;
}

export const SPREADSHEET_DELIMITERS = [",", ";", "\t"];
const MAX_HEADER_LENGTH = 65_536;
const MAX_OTHER_DELIMITERS = 8;
/** A command that was copied with its output may list the columns too. */
const COMMAND_LINE = /\w --?[a-z]/i;
const UNNAMED: CellRule = { pattern: /^$/ };

/** `%20` is a width in sacct's `--format`. */
function plain(name: string): string {
  return name.toLowerCase().replace(/%-?\d+$|[\s_-]/g, "");
}

/** Where each of the format's columns is among these names. */
export function layoutAmong<Column extends string>(
  names: readonly string[],
  columns: readonly Column[],
): ColumnLayout<Column> {
  const written = names.map(plain);
  const places = columns.map((column) => [column, written.indexOf(plain(column))] as const);
  return Object.fromEntries(places.filter(([, index]) => index >= 0)) as ColumnLayout<Column>;
}

export function checkColumns<Column extends string>(
  layout: ColumnLayout<Column>,
  format: TableFormat<Column>,
  subject: string,
): void {
  const missing = format.required.find((choices) => choices.every((column) => layout[column] === undefined));
  if (!missing) return;
  const cause = `${subject} has no ${missing.join(" or ")} column, as ${format.title} must`;
  throw new InputError(withAdvice(cause, format.advice?.missingColumn));
}

function shapeOf<Column extends string>(
  names: readonly string[],
  delimiter: string,
  format: TableFormat<Column>,
  header?: string,
): TableShape<Column> {
  const layout = layoutAmong(names, format.columns);
  const rules = names.map((name, index) => {
    const column = format.columns.find((known) => plain(known) === plain(name));
    // A delimiter at the end of every line makes a last column with no name.
    return column ? format.rules?.[column] : name === "" && index === names.length - 1 ? UNNAMED : undefined;
  });
  return { delimiter, layout, rules, header, endsInFreeText: isFreeText(rules.findLast((rule) => rule !== UNNAMED)) };
}

interface Heading {
  readonly line: TextLine;
  readonly delimiter: string;
  readonly names: readonly string[];
  /** How many of the names the format knows. */
  readonly known: number;
}

/** The line split by whichever delimiter brings out most of the format's columns. */
function headingOf<Column extends string>(line: TextLine, format: TableFormat<Column>): Heading | undefined {
  const { text } = line;
  if (text.length > MAX_HEADER_LENGTH || COMMAND_LINE.test(text)) return undefined;
  const others = [...new Set(text.match(/\\t|[^\w\s"]+/g))].slice(0, MAX_OTHER_DELIMITERS);
  const spaces = /^ | {2}/.test(text) ? SPACES : " ";
  const best = [format.delimiter, ...SPREADSHEET_DELIMITERS, ...others, spaces]
    .map((delimiter) => {
      const names = split(text, delimiter).cells;
      return { line, delimiter, names, known: Object.keys(layoutAmong(names, format.columns)).length };
    })
    .reduce((leader, other) => (other.known > leader.known ? other : leader));
  // A record may have a job that happens to be called "start", but it has numbers too.
  return best.known >= 2 && !best.names.some((name) => /^\d+$/.test(name)) ? best : undefined;
}

function shapeUnder<Column extends string>(
  heading: Heading,
  file: string,
  format: TableFormat<Column>,
): TableShape<Column> {
  const { line, names, delimiter } = heading;
  const shape = shapeOf(names, delimiter, format, line.text);
  const subject = `${file}:${line.number}: the header`;
  checkColumns(shape.layout, format, subject);
  const repeated = format.columns.find(
    (column) =>
      !format.rules?.[column]?.holdsDelimiter && names.filter((name) => plain(name) === plain(column)).length > 1,
  );
  if (repeated) throw new InputError(`${subject} has two ${repeated} columns`);
  return shape;
}

/** The table's shape, if this line is a header. */
export function shapeAfter<Column extends string>(
  line: TextLine,
  file: string,
  format: TableFormat<Column>,
): TableShape<Column> | undefined {
  const heading = headingOf(line, format);
  return heading && shapeUnder(heading, file, format);
}

function isTitle({ text }: TextLine, delimiter: string, width: number): boolean {
  const filled = split(text, delimiter).cells.filter((cell) => cell !== "");
  const isProse = delimiter.startsWith(" ") && !/^\s*\d/.test(text);
  return isProse || COMMAND_LINE.test(filled[0] ?? "") || filled.length <= Math.max(2, width / 4);
}

/** Finds the header or the first record among a file's first lines. Data starts at the line numbered `from`. */
export function findShape<Column extends string>(
  lines: readonly [TextLine, ...TextLine[]],
  file: string,
  format: TableFormat<Column>,
): { shape: TableShape<Column>; from: number } {
  const { headerless, advice } = format;
  const headings = lines.flatMap((line) => headingOf(line, format) ?? []);
  const isWhole = ({ names }: Heading): boolean => {
    const layout = layoutAmong(names, format.columns);
    return format.required.every((choices) => choices.some((column) => layout[column] !== undefined));
  };
  const heading = headings.find(isWhole) ?? headings[0];
  if (heading) {
    const { delimiter, names, line } = heading;
    const record = lines.slice(0, lines.indexOf(line)).find((above) => !isTitle(above, delimiter, names.length));
    if (!record) return { shape: shapeUnder(heading, file, format), from: line.number + 1 };
    throw new InputError(`${file}:${record.number}: is a record above the header, which is on line ${line.number}`);
  }
  const place = `${file}:${lines[0].number}`;
  if (!headerless) {
    const needed = format.required.map(([column]) => column).join(", ");
    throw new InputError(`${place}: has no header; ${format.title} starts with one that names ${needed}`);
  }
  const delimiters = [format.delimiter, ...SPREADSHEET_DELIMITERS, SPACES];
  const widthOf = ({ text }: TextLine, delimiter: string): number => split(text, delimiter).cells.length;
  for (const line of lines) {
    const delimiter = delimiters.find((candidate) => widthOf(line, candidate) >= headerless.length);
    if (delimiter !== undefined && !isTitle(line, delimiter, headerless.length)) {
      const shape = shapeOf(headerless, delimiter, format);
      checkColumns(shape.layout, format, `${file}: the list of columns`);
      return { shape, from: line.number };
    }
    if (!delimiters.every((candidate) => isTitle(line, candidate, headerless.length))) break;
  }
  const fields = counted(Math.max(...delimiters.map((delimiter) => widthOf(lines[0], delimiter))), "field");
  const cause = `${place}: has ${fields}, but ${format.title} with no header has ${headerless.length}`;
  throw new InputError(withAdvice(cause, advice?.noHeader));
}
