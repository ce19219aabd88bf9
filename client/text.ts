const NAMED_ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t", "\x1b": "\\e" };

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** Users' text, made safe for one line of a terminal: control characters and direction overrides are spelt out. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (character) => NAMED_ESCAPES[character] ?? unicodeEscape(character),
  );
}

/** JSON that is safe on a terminal too: `JSON.stringify` leaves some control characters as they are. */
export function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, undefined, indent).replace(/[\x7f-\x9f\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, unicodeEscape);
}

export function formatCount(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** `1 task`, `2,000 tasks`. */
export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** The first few items, and how many more there are. */
export function listed(items: readonly string[], most: number): string {
  const shown = items.slice(0, most).join(", ");
  return items.length > most ? `${shown} and ${formatCount(items.length - most)} more` : shown;
}

/** A user's name inside a sentence. */
export function quoted(name: string): string {
  return /^[\p{L}\p{N}_.-]+$/u.test(name) ? name : JSON.stringify(name);
}

// Made on first use, as it takes milliseconds.
let naturalOrder: Intl.Collator | undefined;

/** Puts `node-2` before `node-10`. */
export function compareNames(left: string, right: string): number {
  naturalOrder ??= new Intl.Collator("en", { numeric: true });
  return naturalOrder.compare(left, right);
}
