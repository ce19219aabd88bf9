/** Stands for any run of white space, as between aligned columns. */
export const SPACES = "  ";

/** The index of the quote that closes the one at `opening`, or -1. */
function closingQuote(text: string, opening: number): number {
  let at = text.indexOf('"', opening + 1);
  while (at >= 0 && text[at + 1] === '"') at = text.indexOf('"', at + 2);
  return at;
}

export function plainCellsOf(text: string, delimiter: string): string[] {
  if (delimiter === SPACES) return text.trim().split(/\s+/);
  return /\s/.test(text) ? text.split(delimiter).map((cell) => cell.trim()) : text.split(delimiter);
}

/**
 * Splits a record, reading quotes as CSV does. A quote that does not enclose its whole cell is text.
 * With `isOpen`, a cell starts with a quote that may close on a later line.
 */
export function split(text: string, delimiter: string): { cells: string[]; isOpen: boolean } {
  if (delimiter === SPACES || !text.includes('"')) return { cells: plainCellsOf(text, delimiter), isOpen: false };
  const endAfter = (from: number): number => {
    const end = text.indexOf(delimiter, from);
    return end < 0 ? text.length : end;
  };
  const cells: string[] = [];
  let isOpen = false;
  for (let start = 0; start <= text.length; ) {
    let end = endAfter(start);
    let cell = text.slice(start, end).trim();
    if (cell.startsWith('"')) {
      const opening = text.indexOf('"', start);
      const closing = closingQuote(text, opening);
      isOpen ||= closing < 0;
      if (closing >= 0 && text.slice(closing + 1, endAfter(closing)).trim() === "") {
        end = endAfter(closing);
        cell = text
          .slice(opening + 1, closing)
          .replaceAll('""', '"')
          .trim();
      }
    }
    cells.push(cell);
    start = end + delimiter.length;
  }
  return { cells, isOpen };
}
