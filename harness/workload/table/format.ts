/** What a column's cells look like. It settles which cell is which in a record that has too many. */
export interface CellRule {
  /** Without one, the column is free text, which may hold line breaks too. */
  readonly pattern?: RegExp;
  /** Its text may hold the delimiter, with no quotes around it. `pattern` is then that of each piece. */
  readonly holdsDelimiter?: boolean;
}

export interface TableFormat<Column extends string> {
  /** What messages call such a file. */
  readonly title: string;
  /** The format's own delimiter. Others are recognised too. */
  readonly delimiter: string;
  readonly columns: readonly Column[];
  /** A header must have one column of each of these lists. */
  readonly required: readonly (readonly Column[])[];
  /** The columns of a file with no header, where the format allows one. */
  readonly headerless?: readonly string[];
  readonly rules?: Readonly<Partial<Record<Column, CellRule>>>;
  /** How to get a file that can be read, for each way in which one cannot. */
  readonly advice?: { readonly noHeader: string; readonly missingColumn: string; readonly unclearCells: string };
}

export function withAdvice(cause: string, advice: string | undefined): string {
  return advice === undefined ? cause : `${cause}; ${advice}`;
}
