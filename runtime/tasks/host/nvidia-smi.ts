import { execFile } from "node:child_process";

/** A card, or one MIG instance of a card. */
export interface Device {
  readonly uuid: string;
  /** The card's, as `nvidia-smi` numbers them. */
  readonly index: number;
  readonly model: string;
}

export interface Card extends Device {
  /** Empty unless it is split with MIG. */
  readonly instances: readonly Device[];
}

export interface Inventory {
  /** Those that work. */
  readonly cards: readonly Card[];
  /** Otherwise it is unknown whether the cards are split. */
  readonly listsInstances?: boolean;
  /** What `nvidia-smi` said was wrong. */
  readonly error?: string;
}

const MAX_ERROR_LENGTH = 200;
const CARD_ROW = /^(\d+), (\S+), (.+)$/;
/** What stands in place of a value that the driver cannot read, such as `[GPU requires reset]`. */
const UNREADABLE = /^\[.*\]$|^ERR!$|^Unknown Error$/;

/** `Tesla V100-SXM2-16GB` is `V100`, and `NVIDIA GeForce RTX 4090` is `RTX 4090`. A bare number keeps its series. */
function modelOf(name: string): string {
  const model = name.match(/\b([RG]TX (PRO )?)?[A-Z]*\d+[A-Za-z]*\b( Ti\b)?/)?.[0] ?? name;
  return /^\d+$/.test(model) ? (name.match(/\S+ \d+\b/)?.[0] ?? name) : model;
}

interface Output {
  readonly lines: readonly string[];
  readonly failure?: string;
}

/** Never rejects: with one broken card the tool exits non-zero, and still lists the others. */
function run(program: string, args: readonly string[], timeoutMs: number): Promise<Output> {
  return new Promise((resolve) => {
    execFile(program, args, { timeout: timeoutMs, killSignal: "SIGKILL" }, (error, stdout, stderr) => {
      const lines = `${stdout}\n${stderr}`.split("\n").map((line) => line.trim());
      const failure = error?.killed ? "it does not answer" : `it ended with ${error?.signal ?? error?.code}`;
      resolve({ lines: lines.filter(Boolean), ...(error && { failure }) });
    });
  });
}

/** `nvidia-smi -L` lists each card's MIG instances below it. */
function instancesOf(card: Device, listing: readonly string[]): Device[] {
  let index: number | undefined;
  return listing.flatMap((line) => {
    index = Number(line.match(/^GPU (\d+):/)?.[1] ?? index);
    const [, profile, uuid] = line.match(/^MIG (\S+)\s+Device\s+\d+: \(UUID: (MIG-\S+)\)/) ?? [];
    return uuid && index === card.index ? { uuid, index, model: `${card.model} ${profile}` } : [];
  });
}

/** A process that is stuck in the driver outlasts `timeoutMs`, as no signal ends it. */
export async function readInventory(program: string, timeoutMs: number): Promise<Inventory> {
  const query = await run(program, ["--query-gpu=index,uuid,name", "--format=csv,noheader"], timeoutMs);
  const cards: Device[] = [];
  const errors: string[] = [];
  for (const line of query.lines) {
    const [, index, uuid = "", name = ""] = line.match(CARD_ROW) ?? [];
    if (index !== undefined && !UNREADABLE.test(name)) {
      // Some cards have no UUID, and CUDA takes the index in its place.
      cards.push({ uuid: UNREADABLE.test(uuid) ? index : uuid, index: Number(index), model: modelOf(name) });
    } else if (query.failure || /^\d+, /.test(line)) errors.push(line);
  }
  const listing = cards.length > 0 ? (await run(program, ["-L"], timeoutMs)).lines : [];
  return {
    cards: cards.map((card) => ({ ...card, instances: instancesOf(card, listing) })),
    listsInstances: listing.some((line) => /^GPU \d+:/.test(line)),
    error: errors[0]?.slice(0, MAX_ERROR_LENGTH) ?? query.failure,
  };
}
