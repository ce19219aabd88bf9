import { readBytes } from "../../client/files/bytes.ts";
import { decoded, textLimits } from "../../client/files/text.ts";
import { InputError } from "../../protocol/errors.ts";
import { formatBytes } from "../../protocol/units.ts";

const MAX_DEPTH = 64;

export interface JsonRecord {
  readonly value: object;
  /** Where it starts. */
  readonly line: number;
}

/** Finds where each record starts and ends, so that `JSON.parse` gets one at a time of a file of any size. */
class RecordScanner {
  /** The brackets that are open. */
  private open = "";
  private isInString = false;
  private isEscaped = false;
  private line = 1;
  /** The start of the last string directly inside the outermost object. */
  private key = "";
  private record: { text: string; readonly line: number; readonly depth: number } | undefined;

  constructor(
    private readonly file: string,
    private readonly listKey: string,
  ) {}

  *scan(chunk: string): Iterable<JsonRecord> {
    let from = 0;
    for (let index = 0; index < chunk.length; index++) {
      const character = chunk.charAt(index);
      if (character === "\n") this.line++;
      if (this.isInString) this.readString(character);
      else if (character === '"') {
        this.isInString = true;
        if (this.open === "{") this.key = "";
      } else if (character === "{" || character === "[") {
        if (this.enter(character)) from = index;
      } else if (character === "}" || character === "]") {
        if (!this.open.endsWith(character === "}" ? "{" : "[")) throw this.error(`has a stray ${character}`);
        this.open = this.open.slice(0, -1);
        if (this.record?.depth === this.open.length) yield this.finish(this.record, chunk.slice(from, index + 1));
      }
    }
    if (!this.record) return;
    this.record.text += chunk.slice(from);
    if (this.record.text.length > textLimits.lineLength) {
      throw this.error(`the record is larger than ${formatBytes(textLimits.lineLength)}`, this.record.line);
    }
  }

  end(): void {
    if (this.open !== "" || this.isInString) throw this.error("the JSON ends too early; the file was cut off");
  }

  private readString(character: string): void {
    this.isInString = this.isEscaped || character !== '"';
    this.isEscaped = !this.isEscaped && character === "\\";
    if (this.isInString && this.open === "{" && this.key.length <= this.listKey.length) this.key += character;
  }

  /** Whether a record starts here. The outermost object is one, until it turns out to hold the list. */
  private enter(bracket: string): boolean {
    const isUnderKey = this.key === this.listKey;
    const isRecord = bracket === "{" && (this.open === "" || this.open === "[" || (this.open === "{[" && isUnderKey));
    if (isRecord) this.record = { text: "", line: this.line, depth: this.open.length };
    this.open += bracket;
    if (this.open === "{[" && isUnderKey) this.record = undefined;
    if (this.open.length > MAX_DEPTH) throw this.error(`is nested more than ${MAX_DEPTH} levels deep`);
    return isRecord;
  }

  private finish({ text, line }: { text: string; line: number }, rest: string): JsonRecord {
    this.record = undefined;
    try {
      return { value: JSON.parse(text + rest) as object, line };
    } catch {
      throw this.error("the record that starts here is not valid JSON", line);
    }
  }

  private error(cause: string, line = this.line): InputError {
    return new InputError(`${this.file}:${line}: ${cause}`);
  }
}

/** The objects of `{ "listKey": [...] }`, of a bare list, or of JSON Lines. Documents may follow one another. */
export async function* jsonRecordsOf(file: string, listKey: string): AsyncIterable<JsonRecord> {
  const scanner = new RecordScanner(file, listKey);
  for await (const chunk of decoded(readBytes(file), file)) yield* scanner.scan(chunk);
  scanner.end();
}
