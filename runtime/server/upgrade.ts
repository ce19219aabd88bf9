import { chmodSync, chownSync, existsSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { ClusterError, InputError, messageOf } from "../../protocol/errors.ts";
import { formatBytes } from "../../protocol/units.ts";
import { readSavedText } from "../private-files.ts";
import { STORE_EXPORT, STORE_IMPORT, storeLimitLines, unquote } from "./config.ts";
import { diskBytesAt } from "./store-size.ts";

// A configuration is edited in place, and not written afresh, so that what its operator has added stays.

const STORE_DIR = /^([ \t]*)store_dir\s*[:=]?\s*("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[^\s,}]+).*$/m;
const STORE_LIMIT = /^([^#\n]*?\b(?:max_file_store|max_file)\b[ \t]*[:=]?[ \t]*)[^\s,}]+/m;
const SYSTEM_EXPORTS = /^\s*SYSTEM\s*\{\s*exports:\s*\[/m;
const AGENT_IMPORTS = /^\s*AGENTS\s*\{[\s\S]*?\bimports:\s*\[/m;

export interface Upgrade {
  readonly path: string;
  /** Each in a few words. None if the file was up to date. */
  readonly changes: readonly string[];
}

function findConfig(given: string): string {
  const path = existsSync(given) && statSync(given).isDirectory() ? join(given, "nats.conf") : given;
  if (existsSync(path) && statSync(path).isFile()) return path;
  throw new InputError(`${path}: no such file. Name the folder of one NATS server, on that server's machine.`);
}

/** The server runs as a user of its own, who must still be able to read the file. */
function replaceKeepingOwner(path: string, text: string): void {
  const { uid, gid, mode } = statSync(path);
  const draft = `${path}.${process.pid}.draft`;
  try {
    writeFileSync(draft, text, { mode: 0o600, flush: true });
    chownSync(draft, uid, gid);
    chmodSync(draft, mode);
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}

function upgradeText(path: string, old: string, storeBytes: number | undefined): { text: string; changes: string[] } {
  const [storeLine, indent = "", storeDir = ""] = STORE_DIR.exec(old) ?? [];
  if (storeLine === undefined) throw new InputError(`${path} has no store_dir line, so "haggle init" did not write it`);
  const changes: string[] = [];
  let text = old;
  const hasLimit = STORE_LIMIT.test(text);
  if (!hasLimit || storeBytes !== undefined) {
    const bytes = storeBytes ?? diskBytesAt(resolve(dirname(path), unquote(storeDir)));
    const newline = old.includes("\r\n") ? "\r\n" : "\n";
    const added = storeLimitLines(bytes).map((line) => indent + line + newline);
    text = hasLimit
      ? text.replace(STORE_LIMIT, `$1${bytes}`)
      : text.replace(STORE_DIR, (line) => added.join("") + line);
    if (text !== old) changes.push(`set max_file_store to ${formatBytes(bytes)}`);
  }
  if (!text.includes(STORE_EXPORT) && SYSTEM_EXPORTS.test(text) && AGENT_IMPORTS.test(text)) {
    text = text
      .replace(SYSTEM_EXPORTS, (start) => `${start}${STORE_EXPORT}, `)
      .replace(AGENT_IMPORTS, (start) => `${start}${STORE_IMPORT}, `);
    changes.push('let "haggle doctor" see the store\'s settings');
  }
  return { text, changes };
}

/** Adds what an earlier release left out of one server's `nats.conf`. A limit that is set changes only if asked. */
export function upgradeServerConfig(given: string, storeBytes: number | undefined): Upgrade {
  try {
    const path = findConfig(given);
    const { text, changes } = upgradeText(path, readSavedText(path), storeBytes);
    if (changes.length > 0) replaceKeepingOwner(realpathSync(path), text);
    return { path, changes };
  } catch (error) {
    throw error instanceof InputError ? error : new ClusterError(`cannot upgrade ${given}: ${messageOf(error)}`);
  }
}
