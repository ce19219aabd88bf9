import { InputError } from "../../protocol/errors.ts";
import { didYouMean } from "./check.ts";
import { parseTree, type SourceLocation, type Tree, treeLimits } from "./tree.ts";

const STEP = /(?:^|\.)([^.[\]="]+)|\.?\[(\d+|\*)\]|\.?\["([^"]*)"\]|(?:^|\.)"([^"]*)"/gy;
const RELATIVE = /^[+-]\d+(\.\d+)?%$/;
const SCALABLE = /^(\d+(\.\d+)?\s*[a-z%/]*\s*)+$/i;

/** Scales each number of a quantity, so that `8Gi` and `1h30m` keep their units. */
function scaled(current: Tree, change: string, place: SourceLocation): Tree {
  const text = current.kind === "text" ? current.text.replace(/(?<=\d)[,_](?=\d{3})/g, "") : "";
  if (text.length > 30 || !SCALABLE.test(text.replace(/\d+/g, "0")) || /\de[+-]?\d/i.test(text)) {
    throw new InputError(`${place}: the file has no amount there to change by ${change}`);
  }
  const factor = 1 + Number.parseFloat(change) / 100;
  if (factor < 0) throw new InputError(`${place}: an amount cannot shrink by more than 100%`);
  const written = (decimals: number): string =>
    text.replace(/\d+(\.\d+)?/g, (amount) => String(Number((Number(amount) * factor).toFixed(decimals))));
  return { kind: "text", place, text: written(6), rounded: written(0) };
}

function nameOf(item: Tree): string | undefined {
  const name = item.kind === "map" ? item.entries.get("name")?.value : undefined;
  return name?.kind === "text" ? name.text : undefined;
}

/** The items that a step means: all for `*`, else one by its index or its `name`. One past the end adds an item. */
function indexesOf(items: readonly Tree[], step: string, place: SourceLocation): number[] {
  if (step === "*") return [...items.keys()];
  const names = items.map(nameOf);
  const index = /^\d+$/.test(step) ? Number(step) : names.indexOf(step);
  if (index >= 0 && index <= items.length) return [index];
  const known = names.filter((name) => name !== undefined);
  const hint = didYouMean(step, known) ?? `it has ${items.length}, numbered from 0`;
  throw new InputError(`${place}: the list has no item ${JSON.stringify(step)}; ${hint}`);
}

function changed(tree: Tree, steps: readonly string[], change: (current: Tree) => Tree, place: SourceLocation): Tree {
  const [step, ...rest] = steps;
  if (step === undefined) return change(tree);
  const absent: Tree = { kind: "absent", place };
  const isIndex = /^(\d+|\*)$/.test(step);
  if (tree.kind === "list" || (isIndex && !(tree.kind === "map" && tree.entries.has(step)))) {
    // One value may stand for a list of one.
    const items = tree.kind === "list" ? [...tree.items] : tree.kind === "absent" ? [] : [tree];
    for (const index of indexesOf(items, step, place))
      items[index] = changed(items[index] ?? absent, rest, change, place);
    // An item that this override has emptied is removed. One that the file left empty is still a mistake.
    const kept = items.filter((item) => item.kind !== "absent" || item.place !== place);
    return { kind: "list", place: tree.place, items: kept };
  }
  if (tree.kind === "text") {
    throw new InputError(
      `${place}: ${JSON.stringify(tree.text)} is a single value, with no ${JSON.stringify(step)} in it`,
    );
  }
  if (step === "__proto__") throw new InputError(`${place}: __proto__ cannot be used as a key`);
  const entries = new Map(tree.kind === "map" ? tree.entries : []);
  const { keyPlace, value } = entries.get(step) ?? { keyPlace: place, value: absent };
  entries.set(step, { keyPlace, value: changed(value, rest, change, place) });
  return { kind: "map", place: tree.kind === "map" ? tree.place : place, entries };
}

/** Applies one `--set PATH=VALUE`. The value is YAML, empty to remove the key or item, or a change such as `-20%`. */
export function withOverride(tree: Tree, override: string): Tree {
  const place = `--set ${override}`;
  const matches = [...override.matchAll(STEP)];
  const pathLength = matches.reduce((length, [step]) => length + step.length, 0);
  if (pathLength === 0 || override[pathLength] !== "=" || matches.length > treeLimits.depth) {
    throw new InputError(`${place}: write PATH=VALUE, as in policy.packing=tight or cluster.cells.0.brokers=2`);
  }
  const steps = matches.map(
    ([, plain, index, bracketed, quoted]) => plain?.trim() ?? index ?? bracketed ?? quoted ?? "",
  );
  const written = override.slice(pathLength + 1).trim();
  if (RELATIVE.test(written)) return changed(tree, steps, (current) => scaled(current, written, place), place);
  const value: Tree = /^(~|null)$/.test(written) ? { kind: "absent", place } : parseTree(written, () => place);
  return changed(tree, steps, () => value, place);
}
