import { readLines, type TextLine } from "../../../client/files/text.ts";
import { type ColumnLayout, TableRow } from "../row.ts";
import type { TableFormat } from "./format.ts";
import { COMMENT, NO_DATA, RecordReader } from "./records.ts";
import { findShape } from "./shape.ts";

/** How far down a header is looked for, not counting blank lines and comments. */
const MAX_HEAD_LINES = 20;
const MAX_HEAD_LENGTH = 1 << 20;

/** The data rows among one file's lines. */
export async function* rowsOf<Column extends string>(
  file: string,
  lines: AsyncIterable<TextLine>,
  format: TableFormat<Column>,
): AsyncIterable<TableRow<Column>> {
  const head: TextLine[] = [];
  const filled: TextLine[] = [];
  let headLength = 0;
  let reader: RecordReader<Column> | undefined;
  function* readHead(): Iterable<TableRow<Column>> {
    const [first, ...rest] = filled;
    if (!first) return;
    const { shape, from } = findShape([first, ...rest], file, format);
    reader = new RecordReader(file, format, shape);
    for (const line of head) {
      const row = line.number >= from && reader.read(line);
      if (row) yield row;
    }
  }
  for await (const line of lines) {
    if (reader) {
      const row = reader.read(line);
      if (row) yield row;
      continue;
    }
    if (!NO_DATA.test(line.text) && !COMMENT.test(line.text)) filled.push(line);
    if (filled.length === 0) continue;
    head.push(line);
    headLength += line.text.length + 1;
    if (filled.length >= MAX_HEAD_LINES || headLength > MAX_HEAD_LENGTH) yield* readHead();
  }
  if (!reader) yield* readHead();
  reader?.end();
}

/** The data rows of delimited files. Each file may have its own header, delimiter and order of columns. */
export async function* readTable<Column extends string>(
  files: readonly string[],
  format: TableFormat<Column>,
): AsyncIterable<TableRow<Column>> {
  for (const file of files) yield* rowsOf(file, readLines(file), format);
}

/** The rows of files whose fields are split by white space, without blank lines and comments. */
export async function* readWords<Column extends string>(
  files: readonly string[],
  layout: ColumnLayout<Column>,
): AsyncIterable<TableRow<Column>> {
  for (const file of files) {
    for await (const { text, number } of readLines(file)) {
      const words = text.trim();
      if (!/^([#;]|$)/.test(words)) yield new TableRow(file, number, words.split(/\s+/), layout);
    }
  }
}
