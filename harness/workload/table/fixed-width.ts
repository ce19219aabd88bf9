/** The dashes under a header, one run for each column. */
export const RULER = /^ *-+( +-+)+ *$/;

export interface Span {
  readonly start: number;
  readonly end: number;
  readonly isRightAligned: boolean;
}

export function spansOf(ruler: string, header: string): Span[] {
  return [...ruler.matchAll(/-+/g)].map(({ 0: dashes, index: start }) => ({
    start,
    end: start + dashes.length,
    isRightAligned: header[start] === " ",
  }));
}

function cut(text: string, spans: readonly Span[]): string[] | undefined {
  const cells: string[] = [];
  let shift = 0;
  for (const span of spans) {
    const start = span.start + shift;
    let end = span.end + shift;
    // A number or a duration that is too long for its column pushes the rest of the line along.
    for (; end < text.length && text[end] !== " "; end++) shift++;
    const cell = text.slice(start, end);
    const hasOverflowed = end - start > span.end - span.start;
    if (hasOverflowed && !/^[\d:.-]+$/.test(cell)) return undefined;
    if (span.isRightAligned && end > text.length && cell.trim() !== "") return undefined;
    cells.push(cell.trim());
  }
  return text.slice((spans.at(-1)?.end ?? 0) + shift).trim() === "" ? cells : undefined;
}

/** Undefined if the line does not line up with the columns. */
export function fixedCellsOf(text: string, spans: readonly Span[]): string[] | undefined {
  if (Buffer.byteLength(text) === text.length) return cut(text, spans);
  // C pads to a count of bytes, and may cut a character after one or two of them. Other programs count characters.
  for (const remnant of ["?", "??"]) {
    const cells = cut(Buffer.from(text.replaceAll("\ufffd", remnant)).toString("latin1"), spans);
    if (cells) return cells.map((cell) => Buffer.from(cell, "latin1").toString());
  }
  return cut(text, spans);
}
