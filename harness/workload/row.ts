import { InputError } from "../../protocol/errors.ts";
import { limits } from "../../protocol/limits.ts";
import { quoted } from "../../protocol/units.ts";

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
/** How a spreadsheet saves a long number: as it shows it, without the last digits. */
const ROUNDED = /^\d(\.\d{1,5})?E\+(09|[1-9]\d)$/;

/** Where each column is in a row. */
export type ColumnLayout<Column extends string> = Readonly<Partial<Record<Column, number>>>;

export function layoutOf<const Column extends string>(columns: readonly Column[]): ColumnLayout<Column> {
  return Object.fromEntries(columns.map((column, index) => [column, index])) as ColumnLayout<Column>;
}

/** One line of a log, cut into cells. Its errors name the file, the line and the column. */
export class TableRow<Column extends string> {
  constructor(
    private readonly file: string,
    readonly line: number,
    readonly cells: readonly string[],
    private readonly layout: ColumnLayout<Column>,
  ) {}

  get place(): string {
    return `${this.file}:${this.line}`;
  }

  error(cause: string): InputError {
    return new InputError(`${this.place}: ${cause}`);
  }

  refusal(column: Column, expected: string): InputError {
    const text = this.text(column);
    return this.error(`${column}: ${text === "" ? `is empty; it must be` : `${quoted(text)} is not`} ${expected}`);
  }

  has(column: Column): boolean {
    return this.layout[column] !== undefined;
  }

  /** Empty for a column that the file lacks. */
  text(column: Column): string {
    const index = this.layout[column];
    return index === undefined ? "" : (this.cells[index] ?? "");
  }

  name(column: Column): string {
    const text = this.text(column);
    if (text === "" || text.length > limits.nameLength) {
      throw this.refusal(column, `a name of 1 to ${limits.nameLength} characters`);
    }
    if (text.includes("\ufffd")) throw this.refusal(column, "UTF-8 text; save the file as UTF-8");
    return text;
  }

  private number(column: Column): number {
    const text = this.text(column);
    if (ROUNDED.test(text)) throw this.refusal(column, "exact, as a spreadsheet has rounded it; use the original file");
    return numberIn(text);
  }

  signed(column: Column): number {
    const value = this.number(column);
    if (Number.isNaN(value)) throw this.refusal(column, "a number");
    return value;
  }

  amount(column: Column): number {
    const value = this.number(column);
    if (!(value >= 0)) throw this.refusal(column, "a number of 0 or more");
    return value;
  }

  optionalAmount(column: Column): number | undefined {
    return this.text(column) === "" ? undefined : this.amount(column);
  }

  count(column: Column, most = Number.MAX_SAFE_INTEGER): number {
    // Much of the world writes 32000 as 32.000.
    const value = /\.\d{3}$/.test(this.text(column)) ? Number.NaN : this.number(column);
    if (Number.isInteger(value) && value >= 0 && value <= most) return value;
    throw this.refusal(column, `a whole number${most < Number.MAX_SAFE_INTEGER ? ` from 0 to ${most}` : ""}`);
  }
}

/** NaN for anything but a decimal number that is small enough to count with. */
export function numberIn(text: string): number {
  const value = DECIMAL.test(text) ? Number(text) : Number.NaN;
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value : Number.NaN;
}
