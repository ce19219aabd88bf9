import type { CellRule } from "./format.ts";

// Some programs write text with no quotes, so a delimiter in it adds a cell, and a line break ends the line early.

type Rules = readonly (CellRule | undefined)[];

const MAX_SURPLUS_CELLS = 10_000;

export function isFreeText(rule: CellRule | undefined): boolean {
  return rule?.holdsDelimiter === true && rule.pattern === undefined;
}

function allows(rule: CellRule | undefined, cell: string): boolean {
  return isFreeText(rule) || (!cell.includes("\n") && (rule?.pattern?.test(cell) ?? true));
}

/** `table[column][cell]`: whether the columns from that one on can take exactly the cells from that one on. */
function completions(cells: readonly string[], rules: Rules): Uint8Array[] {
  let later = new Uint8Array(cells.length + 1).fill(1, cells.length);
  const table = [later];
  for (const rule of rules.toReversed()) {
    const own = new Uint8Array(cells.length + 1);
    for (let cell = cells.length - 1; cell >= 0; cell--) {
      const goesOn = later[cell + 1] || (rule?.holdsDelimiter && own[cell + 1]);
      if (goesOn && allows(rule, cells[cell] ?? "")) own[cell] = 1;
    }
    table.unshift(own);
    later = own;
  }
  return table;
}

/**
 * One cell for each column, with the surplus put back into those that may hold the delimiter. "unclear" if that can be
 * done in ways that differ in more than free text, and undefined if it cannot be done.
 */
export function fitted(cells: readonly string[], rules: Rules, delimiter: string): string[] | "unclear" | undefined {
  if (cells.length < rules.length || cells.length > rules.length + MAX_SURPLUS_CELLS) return undefined;
  const table = completions(cells, rules);
  if (!table[0]?.[0]) return undefined;
  const cut = (isGreedy: boolean): string[] => {
    let end = 0;
    return rules.map((rule, column) => {
      const start = end++;
      const canGrow = (): boolean => rule?.holdsDelimiter === true && table[column]?.[end] === 1;
      while (canGrow() && (isGreedy || !table[column + 1]?.[end])) end++;
      return cells.slice(start, end).join(delimiter);
    });
  };
  const [early, late] = [cut(true), cut(false)];
  return rules.every((rule, column) => !rule?.pattern || early[column] === late[column]) ? early : "unclear";
}

/** Whether a line starts as a record does, however it goes on. */
export function resemblesRecord(cells: readonly string[], rules: Rules): boolean {
  return cells.length > 1 && rules.some((rule, column) => cells[column] && rule?.pattern?.test(cells[column]));
}
