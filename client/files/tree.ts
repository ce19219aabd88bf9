import type { YAMLError, YAMLMap } from "yaml";
import { Composer, CST, isAlias, isMap, isScalar, isSeq, Lexer, LineCounter, type ParsedNode, Parser } from "yaml";
import { InputError } from "../../protocol/errors.ts";
import { type FieldPath, formatPath } from "./check.ts";

export const treeLimits = {
  depth: 64,
  /** Counting an alias as everything that it stands for. */
  values: 500_000,
  characters: 16_000_000,
  lines: 500_000,
} as const;

/** Where something was written: `file:line:col`, or a flag. */
export type SourceLocation = string;
export type DescribeLocation = (line: number, column: number) => SourceLocation;

export interface Entry {
  readonly keyPlace: SourceLocation;
  readonly value: Tree;
}

/** A document that remembers where each part came from. Aliases share subtrees, so none is changed in place. */
export type Tree = { readonly place: SourceLocation } & (
  | { readonly kind: "absent" }
  | { readonly kind: "text"; readonly text: string /** What to try if `text` is refused. */; readonly rounded?: string }
  | { readonly kind: "list"; readonly items: readonly Tree[] }
  | { readonly kind: "map"; readonly entries: ReadonlyMap<string, Entry> }
);

export function errorIn(place: SourceLocation, path: FieldPath, cause: string): InputError {
  return new InputError([place, formatPath(path), cause].filter(Boolean).join(": "));
}

const QUOTE_IT = "put the value in quotes if it is text";
const TOO_DEEP = `is nested more than ${treeLimits.depth} levels deep`;
const SYNTAX_CAUSES: Partial<Record<YAMLError["code"], string>> = {
  TAB_AS_INDENT: "is indented with a tab; YAML takes spaces only",
  BLOCK_AS_IMPLICIT_KEY: `a second ": " in one entry; check the indentation, or ${QUOTE_IT}`,
};

/** What copying from a web page leaves in a line, and YAML's own message would not name. */
function pastedCause(line: string): string | undefined {
  if (line.startsWith("```")) return "is a Markdown fence; remove the lines of backticks";
  if (/^\s*\/[/*]/.test(line)) return "a comment starts with #, in JSON too";
  return line.includes("\u00a0") ? "has a no-break space; type an ordinary space in its place" : undefined;
}

type PlaceAt = (offset: number) => SourceLocation;

function placesIn(text: string, describePlace: DescribeLocation): PlaceAt {
  const lines = new LineCounter();
  lines.addNewLine(0);
  for (let end = text.indexOf("\n"); end >= 0; end = text.indexOf("\n", end + 1)) {
    if (lines.addNewLine(end + 1) > treeLimits.lines + 1) {
      throw errorIn(describePlace(treeLimits.lines + 1, 1), [], `has more than ${treeLimits.lines} lines`);
    }
  }
  return (offset) => {
    const { line, col } = lines.linePos(offset);
    return describePlace(line, col);
  };
}

const STARTS_A_VALUE = /scalar$|^alias$|^flow-(map|seq)-start$/;
const IS_BLANK = /^(space|newline|comment)$/;
/** Commas, dashes, colons, closing brackets, anchors and tags, on average. */
const MAX_MARKS_PER_VALUE = 2;

/** Parsing holds about a kilobyte for each value. Counting them first holds nothing. */
function checkValueCount(text: string, maxValues: number, placeAt: PlaceAt): void {
  if (text.length <= maxValues) return;
  let [values, marks, offset] = [0, 0, 0];
  let previous = "";
  for (const lexeme of new Lexer().lex(text)) {
    // The lexer announces a plain or block scalar, and then gives its text.
    const type = previous === CST.SCALAR ? "space" : (CST.tokenType(lexeme) ?? "");
    if (STARTS_A_VALUE.test(type)) values++;
    else if (!IS_BLANK.test(type)) marks++;
    if (values > maxValues || marks > MAX_MARKS_PER_VALUE * maxValues) {
      throw errorIn(placeAt(offset), [], `has more than ${maxValues} values`);
    }
    if (text.startsWith(lexeme, offset)) offset += lexeme.length;
    previous = lexeme;
  }
}

/** Stops at the depth limit while reading, before anything recurses, and after a token that fits nowhere. */
function* tokensOf(text: string, placeAt: PlaceAt): Iterable<CST.Token> {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      yield token;
      if (token.type === "error") return yield* parser.end();
    }
    if (parser.stack.length > treeLimits.depth + 2) throw errorIn(placeAt(parser.offset), [], TOO_DEEP);
  }
  yield* parser.end();
}

type Report = (source: unknown, code: string, message: string, isWarning?: boolean) => void;

/** The library keeps an `Error` with its stack for every fault, and has no option against that. One is enough. */
function composerOfOneError(): Composer {
  // The library's own check for repeated keys takes quadratic time.
  const composer = new Composer({ schema: "failsafe", uniqueKeys: false, merge: false });
  const report: Report = Reflect.get(composer, "onError");
  let hasFailed = false;
  const onError: Report = (source, code, message, isWarning) => {
    if (isWarning || hasFailed) return;
    hasFailed = true;
    report(source, code, message);
  };
  return Object.assign(composer, { onError } as object);
}

function isEmpty(node: ParsedNode | null, spellings = /^$/): boolean {
  return node === null || (isScalar(node) && node.type === "PLAIN" && !node.tag && spellings.test(node.source));
}

class TreeBuilder {
  private readonly anchors = new Map<string, { tree: Tree; values: number; characters: number; depth: number }>();
  private values = 0;
  private characters = 0;
  private deepest = 0;

  constructor(private readonly placeAt: PlaceAt) {}

  build(node: ParsedNode, path: FieldPath): Tree {
    const { values, characters, deepest } = this;
    this.deepest = path.length;
    const tree = this.convert(node, path);
    if (this.deepest > treeLimits.depth) throw errorIn(tree.place, [], TOO_DEEP);
    if (++this.values > treeLimits.values || this.characters > treeLimits.characters) {
      const limit = `${treeLimits.values} values or ${treeLimits.characters} characters`;
      throw errorIn(tree.place, path, `the document expands to more than ${limit}`);
    }
    if (node.anchor) {
      const size = { values: this.values - values, characters: this.characters - characters };
      this.anchors.set(node.anchor, { tree, ...size, depth: this.deepest - path.length });
    }
    this.deepest = Math.max(deepest, this.deepest);
    return tree;
  }

  private convert(node: ParsedNode, path: FieldPath): Tree {
    const place = this.placeAt(node.range[0]);
    if (isAlias(node)) {
      const anchor = this.anchors.get(node.source);
      if (!anchor) throw errorIn(place, path, `*${node.source} names no anchor that ends above it; ${QUOTE_IT}`);
      this.values += anchor.values;
      this.characters += anchor.characters;
      this.deepest += anchor.depth;
      return anchor.tree;
    }
    if (node.tag && !/^tag:yaml.org,2002:(str|int|float|bool|map|seq)$/.test(node.tag)) {
      throw errorIn(place, path, `YAML reads a leading "!" as a tag; ${QUOTE_IT}`);
    }
    if (isMap(node)) return { kind: "map", place, entries: this.entriesOf(node, path) };
    if (isSeq(node)) {
      return { kind: "list", place, items: node.items.map((item, index) => this.build(item, [...path, index])) };
    }
    this.characters += node.source.length;
    return isEmpty(node) ? { kind: "absent", place } : { kind: "text", place, text: node.source };
  }

  private entriesOf(node: YAMLMap.Parsed, path: FieldPath): Map<string, Entry> {
    const entries = new Map<string, Entry>();
    const merged: Tree[] = [];
    for (const { key, value: written } of node.items) {
      const keyPlace = this.placeAt(key.range[0]);
      const name = this.build(key, path);
      if (name.kind !== "text") throw errorIn(keyPlace, path, `a key must be a single value; ${QUOTE_IT}`);
      const inner = [...path, name.text];
      const earlier = entries.get(name.text)?.keyPlace;
      if (earlier) throw errorIn(keyPlace, inner, `is written twice; the first is at ${earlier}`);
      if (name.text === "__proto__") throw errorIn(keyPlace, inner, "cannot be used as a key");
      // `{ cpu:2 }` is one key without a value, which would otherwise count as absent.
      if (written === null) throw errorIn(keyPlace, inner, 'has no value; write "key: value", with the space');
      const built = this.build(written, inner);
      const value: Tree = isEmpty(written, /^(|~|null|Null|NULL)$/) ? { kind: "absent", place: keyPlace } : built;
      if (name.text === "<<") merged.push(...(value.kind === "list" ? value.items : [value]));
      else entries.set(name.text, { keyPlace, value });
    }
    for (const source of merged) {
      if (source.kind !== "map") throw errorIn(source.place, path, "<< merges a map or a list of maps");
      for (const [name, entry] of source.entries) if (!entries.has(name)) entries.set(name, entry);
    }
    return entries;
  }
}

/** Reads one YAML or JSON document, keeping every scalar as the text that was written. */
export function parseTree(text: string, describePlace: DescribeLocation, maxValues: number = treeLimits.values): Tree {
  const placeAt = placesIn(text, describePlace);
  checkValueCount(text, maxValues, placeAt);
  let root: ParsedNode | undefined;
  for (const { errors, contents, range } of composerOfOneError().compose(tokensOf(text, placeAt), true, text.length)) {
    const [error] = errors;
    if (error) {
      const [offset] = error.pos;
      const [line = ""] = text.slice(text.slice(0, offset).lastIndexOf("\n") + 1).split("\n", 1);
      throw errorIn(placeAt(offset), [], pastedCause(line) ?? SYNTAX_CAUSES[error.code] ?? error.message);
    }
    if (contents === null || isEmpty(contents)) continue;
    if (root) throw errorIn(placeAt(range[0]), [], "a second document starts here; a file holds one");
    root = contents;
  }
  return root ? new TreeBuilder(placeAt).build(root, []) : { kind: "absent", place: placeAt(0) };
}

/** Plain data for a schema. `textOf` picks the spelling of each scalar. */
export function plainValue(tree: Tree, textOf: (scalar: Tree & { kind: "text" }) => string): unknown {
  switch (tree.kind) {
    case "absent":
      return undefined;
    case "text":
      return textOf(tree);
    case "list":
      return tree.items.map((item) => plainValue(item, textOf));
    case "map": {
      const present = [...tree.entries].filter(([, { value }]) => value.kind !== "absent");
      return Object.fromEntries(present.map(([key, { value }]) => [key, plainValue(value, textOf)]));
    }
  }
}

/** The entry at `path`, or else the nearest one around it that was written. */
export function entryAt(root: Tree, path: FieldPath): Entry {
  let entry: Entry = { keyPlace: root.place, value: root };
  for (const key of path) {
    const tree = entry.value;
    // One value may stand for a list of one.
    if (key === 0 && tree.kind !== "list") continue;
    const item = tree.kind === "list" && typeof key === "number" ? tree.items[key] : undefined;
    const next = tree.kind === "map" ? tree.entries.get(String(key)) : item && { keyPlace: item.place, value: item };
    if (!next) break;
    entry = next;
  }
  return entry;
}
