import type { TextLine } from "../../../client/files/text.ts";
import { counted } from "../../../client/text.ts";
import { InputError } from "../../../protocol/errors.ts";
import { TableRow } from "../row.ts";
import { plainCellsOf, split } from "./cells.ts";
import { fitted, isFreeText, resemblesRecord } from "./fit.ts";
import { fixedCellsOf, RULER, type Span, spansOf } from "./fixed-width.ts";
import { type TableFormat, withAdvice } from "./format.ts";
import { SPREADSHEET_DELIMITERS, shapeAfter, type TableShape } from "./shape.ts";

/** Excel's `sep=` line, Markdown's fences, and lines of nothing but delimiters and rules. */
export const NO_DATA = /^(sep=.$|```\w*$|[\s,;|"+=:-]*$)/;
export const COMMENT = /^\s*#/;
const MAX_RECORD_LINES = 1_000;
const MAX_JOINED_LENGTH = 1 << 20;

/** Turns the lines under a header into rows. A record may take several lines. */
export class RecordReader<Column extends string> {
  private spans: readonly Span[] | undefined;
  /** The start of a record that has too few cells so far, or an open quote. */
  private unfinished: (TextLine & { readonly lines: number; readonly isOpen: boolean }) | undefined;
  /** Of the first record under the header. Only empty cells that it has too are padding. */
  private firstWidth: number | undefined;

  constructor(
    private readonly file: string,
    private readonly format: TableFormat<Column>,
    private shape: TableShape<Column>,
  ) {}

  /** The row that this line completes, if any. */
  read(line: TextLine): TableRow<Column> | undefined {
    if (this.unfinished) return this.resume(this.unfinished, line);
    if (this.holdsNoRecord(line)) return undefined;
    if (!this.spans) return this.assemble(line, 1);
    const cells = fixedCellsOf(line.text, this.spans);
    if (!cells) throw this.unclear(line, "does not line up with the header's columns");
    return new TableRow(this.file, line.number, cells, this.shape.layout);
  }

  end(): void {
    if (this.unfinished) throw this.misfit(this.unfinished);
  }

  private holdsNoRecord(line: TextLine): boolean {
    const { text } = line;
    const { header, rules, delimiter } = this.shape;
    if (header !== undefined && delimiter.startsWith(" ") && RULER.test(text)) {
      const spans = spansOf(text, header);
      if (spans.length === rules.length) this.spans = spans;
    }
    if (NO_DATA.test(text)) return true;
    if (COMMENT.test(text)) return !isFreeText(rules[0]) || split(text, delimiter).cells.length < rules.length;
    // Joining exports with `cat` repeats their header, or brings another.
    const unmarked = text.replace(/^\ufeff/, "");
    if (unmarked === header) return true;
    const shape = /\d/.test(text) ? undefined : shapeAfter({ ...line, text: unmarked }, this.file, this.format);
    if (!shape) return false;
    [this.shape, this.spans, this.firstWidth] = [shape, undefined, undefined];
    return true;
  }

  private resume(start: NonNullable<typeof this.unfinished>, next: TextLine): TableRow<Column> | undefined {
    const { rules, delimiter } = this.shape;
    const { cells } = split(next.text, delimiter);
    // Free text would swallow the record after one that was cut off.
    const wasCutOff = !start.isOpen && start.text.includes(delimiter) && fitted(cells, rules, delimiter) !== undefined;
    if (wasCutOff || start.lines >= MAX_RECORD_LINES || start.text.length > MAX_JOINED_LENGTH) throw this.misfit(start);
    this.unfinished = undefined;
    return this.assemble({ text: `${start.text}\n${next.text}`, number: start.number }, start.lines + 1);
  }

  private assemble(record: TextLine, lines: number): TableRow<Column> | undefined {
    const { rules, delimiter, layout } = this.shape;
    const quoted = split(record.text, delimiter);
    const isOpen = quoted.isOpen && SPREADSHEET_DELIMITERS.includes(delimiter);
    const cells = isOpen ? undefined : this.cellsOf(record, quoted.cells, lines);
    const isSuspect = cells === undefined || this.shape.endsInFreeText;
    if (isSuspect && !isOpen && lines === 1 && this.continuesLastColumn(quoted.cells)) return undefined;
    if (cells) {
      this.firstWidth ??= quoted.cells.length;
      return new TableRow(this.file, record.number, cells, layout);
    }
    const mayGoOn =
      quoted.isOpen || ((quoted.cells.length < rules.length || this.lacksEnd(quoted.cells)) && rules.some(isFreeText));
    if (!mayGoOn) throw this.misfit(record);
    this.unfinished = { ...record, lines, isOpen };
    return undefined;
  }

  /** Whether it lacks the delimiter that ends the header, after free text that may go on. */
  private lacksEnd(cells: readonly string[]): boolean {
    const { rules, endsInFreeText } = this.shape;
    return endsInFreeText && !isFreeText(rules.at(-1)) && cells.at(-1) !== "";
  }

  private continuesLastColumn(cells: readonly string[]): boolean {
    const { rules, delimiter } = this.shape;
    if (this.firstWidth === undefined || !this.shape.endsInFreeText) return false;
    return !resemblesRecord(cells, rules) && fitted(cells, rules, delimiter) === undefined;
  }

  /** One cell for each column, if the record has them. */
  private cellsOf(record: TextLine, written: readonly string[], lines: number): readonly string[] | undefined {
    const { rules, delimiter } = this.shape;
    const width = rules.length;
    if (this.lacksEnd(written)) return undefined;
    if (written.length === width && (lines === 1 || record.text.includes('"'))) return written;
    const isPadded = written.length > width && written.slice(width).every((cell) => cell === "");
    const padded = isPadded && written.length === (this.firstWidth ?? written.length) && written.slice(0, width);
    if (!rules.some((rule) => rule?.holdsDelimiter)) return padded || undefined;
    // Two stray quotes may have joined cells.
    const candidates = [padded || [], written, plainCellsOf(record.text, delimiter)];
    for (const cells of candidates) {
      const fit = fitted(cells, rules, delimiter);
      if (fit === "unclear")
        throw this.unclear(record, `has a ${JSON.stringify(delimiter)} inside a field, and it is not clear which`);
      if (fit) return fit;
    }
    return undefined;
  }

  private unclear({ number }: TextLine, cause: string): InputError {
    return new InputError(withAdvice(`${this.file}:${number}: ${cause}`, this.format.advice?.unclearCells));
  }

  private misfit(record: TextLine): InputError {
    const { header, rules, delimiter } = this.shape;
    const place = `${this.file}:${record.number}`;
    if (this.unfinished?.isOpen) return new InputError(`${place}: has a quote that is never closed`);
    const { length } = split(record.text.split("\n", 1)[0] ?? "", delimiter).cells;
    const standard = header === undefined ? `${this.format.title} with no header` : "the header";
    const cause = `has ${counted(length, "field")}, but ${standard} has ${rules.length}`;
    if (header === undefined) return new InputError(withAdvice(`${place}: ${cause}`, this.format.advice?.noHeader));
    return length > rules.length ? this.unclear(record, cause) : new InputError(`${place}: ${cause}`);
  }
}
