import { closeSync, existsSync, openSync, readSync } from "node:fs";
import { basename, resolve } from "node:path";
import { formatBytes, MEBIBYTE } from "../../../protocol/units.ts";
import { attempt, candidatesFor, isExecutable, isFolder, readIfThere } from "../host/files.ts";

// What would make `exec` fail, found beforehand. The shell's own message names the wrong cause, or none.

/** The task cannot run on this node. */
export class StartError extends Error {
  constructor(
    message: string,
    readonly exitCode?: number,
  ) {
    super(message);
  }
}

export function checkPlatform(): void {
  if (process.platform !== "linux") throw new StartError("commands and VMs need a Linux node");
}

/** Linux's limit on one argument or variable, with its final NUL. */
const MAX_STRING_BYTES = 128 * 1024;
const POINTER_BYTES = 8;
/** All that Linux reads of a #! line. */
const HEADER_BYTES = 256;

function readHeader(path: string): string {
  const file = openSync(path, "r");
  try {
    const header = Buffer.alloc(HEADER_BYTES);
    return header.toString("utf8", 0, readSync(file, header));
  } finally {
    closeSync(file);
  }
}

function checkInterpreter(command: string, file: string, cwd: string): void {
  const [, interpreter, rest = ""] = attempt(() => readHeader(file))?.match(/^#![ \t]*([^ \t\n]+)([^\n]*)/) ?? [];
  if (interpreter === undefined) return;
  // Some interpreters, such as perl, put up with one after their options.
  if (interpreter.endsWith("\r") || (rest.endsWith("\r") && /^(env|(ba|da)?sh)$/.test(basename(interpreter)))) {
    throw new StartError(`${command}: its #! line ends in a carriage return; save it with Unix line endings`, 126);
  }
  if (!existsSync(resolve(cwd, interpreter))) {
    throw new StartError(`${command}: its #! line names ${interpreter}, which this node does not have`, 127);
  }
}

export function checkCommand(command: string, path: string, cwd: string): void {
  const candidates = candidatesFor(command, path, cwd);
  const program = candidates.find(isExecutable);
  if (program) {
    checkInterpreter(command, program, cwd);
    return;
  }
  const found = candidates.find(existsSync);
  if (found) {
    const hint = isFolder(found) ? "it is a folder" : "chmod +x makes it one";
    throw new StartError(`${command}: not an executable file; ${hint}`, 126);
  }
  const local = resolve(cwd, command);
  const hint = existsSync(local) && !isFolder(local) ? `; for the file in the task's folder, write ./${command}` : "";
  throw new StartError(`${command}: command not found${hint}`, 127);
}

/** A quarter of the stack's limit, which tasks inherit, within bounds that the kernel fixes. */
function maxTotalBytes(): number {
  const stackBytes = readIfThere("/proc/self/limits")?.match(/^Max stack size\s+(\d+)/m)?.[1];
  return Math.max(MAX_STRING_BYTES, Math.min(6 * MEBIBYTE, Number(stackBytes ?? Number.POSITIVE_INFINITY) / 4));
}

export function checkSize(argv: readonly string[], env: Readonly<Record<string, string>>): void {
  let totalBytes = 0;
  const count = (what: string, text: string): void => {
    const bytes = Buffer.byteLength(text) + 1;
    totalBytes += bytes + POINTER_BYTES;
    if (bytes <= MAX_STRING_BYTES) return;
    throw new StartError(`${what} takes ${bytes} bytes, and Linux allows ${MAX_STRING_BYTES} for one`, 126);
  };
  for (const [index, word] of argv.entries()) count(`argument ${index}`, word);
  for (const [name, value] of Object.entries(env)) count(`the variable ${name}`, `${name}=${value}`);
  if (totalBytes <= MAX_STRING_BYTES || totalBytes <= maxTotalBytes()) return;
  const sizes = `${formatBytes(totalBytes)}, and this node allows ${formatBytes(maxTotalBytes())}`;
  throw new StartError(`its arguments and variables take ${sizes}`, 126);
}
