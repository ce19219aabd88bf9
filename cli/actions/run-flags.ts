import { resolve } from "node:path";
import { checkValue, type FieldPath } from "../../client/files/check.ts";
import { type JobSource, sourceOf } from "../../client/submit-checks.ts";
import { InputError } from "../../protocol/errors.ts";
import { type JobDraft, jobSchemaSpelling } from "../../protocol/spec/job-file.ts";
import { parseFlag, parsePair } from "../flags.ts";

/** Flags that are keys of the job file as they stand. */
const PLAIN_FLAGS = [
  "name",
  "count",
  "duration",
  "queue",
  "priority",
  "estimate",
  "retries",
  "timeout",
  "grace",
  "migration",
  "onDisconnect",
  "preemption",
  "spread",
] as const;
const RESOURCE_FLAGS = ["cpu", "memory", "gpu"] as const;

export type JobFlags = Readonly<
  Partial<Record<(typeof PLAIN_FLAGS)[number] | (typeof RESOURCE_FLAGS)[number] | "workdir", string>> &
    Partial<Record<"env" | "resource" | "constraint" | "prefer" | "after", string[]>> &
    Partial<Record<"service" | "preemptible" | "opportunistic" | "autoSize", boolean>>
>;

function flagFor(key: string, value?: string): string {
  if (key === "type") return value === "batch" ? "a job without --service" : "--service";
  if (key === "preemptible") return "--no-preemptible";
  if (key === "constraints") return "--constraint";
  const flag = `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
  return value === undefined ? flag : `${flag} ${value}`;
}

function flagAt([key, part]: FieldPath, flags: JobFlags): string {
  if (key === undefined) return "";
  if (key === "command") return part ? `argument ${String(part)} of the command` : "the command";
  if (key === "resources") {
    const own = RESOURCE_FLAGS.find((flag) => flag === part && flags[flag] !== undefined);
    if (own) return flagFor(own);
  }
  return flagFor(key === "resources" ? "resource" : String(key), typeof part === "string" ? part : undefined);
}

function parseVariable(text: string): [name: string, value: string] {
  if (text.includes("=")) return parsePair(text);
  const value = Object.hasOwn(process.env, text) ? process.env[text] : undefined;
  if (value === undefined) throw new InputError(`${JSON.stringify(text)} is not set here; write NAME=VALUE`);
  return [text, value];
}

function callersFolder(): string {
  try {
    return process.cwd();
  } catch {
    throw new InputError("the current folder no longer exists; change to another, or give --workdir");
  }
}

function inCallersFolder(draft: JobDraft): JobDraft {
  const { task } = draft.spec;
  if (task.work.kind !== "command" || task.work.workdir) return draft;
  const work = { ...task.work, workdir: { path: callersFolder(), optional: true } };
  return { ...draft, spec: { ...draft.spec, task: { ...task, work } } };
}

/** Flags go through the job file's own schema, so the two agree in every default and every error. */
export function jobFromFlags(words: readonly string[], flags: JobFlags): JobSource {
  if (words.length === 0 && flags.duration === undefined) {
    throw new InputError("say what to run, as in: haggle run -- echo hello");
  }
  if (words.length > 0 && flags.duration !== undefined) {
    throw new InputError("--duration: cannot go with a command; to limit a command's time, use --timeout");
  }
  const given = (names: readonly (keyof JobFlags)[]): [string, unknown][] =>
    names.filter((name) => flags[name] !== undefined).map((name) => [name, flags[name]]);
  const countable = (flags.resource ?? []).map((text) => parseFlag("--resource", text, parsePair));
  const twice = RESOURCE_FLAGS.find((flag) => flags[flag] !== undefined && countable.some(([name]) => name === flag));
  if (twice) throw new InputError(`--resource ${twice}: cannot go with --${twice}`);
  const file = {
    ...Object.fromEntries(given([...PLAIN_FLAGS, "after", "prefer", "preemptible", "opportunistic"])),
    autoSize: flags.autoSize ? {} : undefined,
    command: words.length > 0 ? words : undefined,
    type: flags.service ? "service" : undefined,
    resources: Object.fromEntries([...given(RESOURCE_FLAGS), ...countable]),
    constraints: flags.constraint,
    env: flags.env && Object.fromEntries(flags.env.map((text) => parseFlag("--env", text, parseVariable))),
    workdir: flags.workdir && resolve(flags.workdir),
  };
  const describePath = (path: FieldPath): string => flagAt(path, flags);
  return sourceOf(inCallersFolder(checkValue(file, jobSchemaSpelling(flagFor), describePath)), describePath);
}
