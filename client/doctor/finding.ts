/** A `failure` is broken now. A `warning` works, but is at risk or falls short. */
export type CheckStatus = "ok" | "warning" | "failure" | "skipped";

export interface CheckResult {
  readonly status: CheckStatus;
  /** What was seen, or why nothing could be. */
  readonly summary: string;
  /** What to do about it. */
  readonly advice: string | null;
}

/** The keys are in `doctor --json`, and do not change. */
export const CHECK_TITLES = {
  nodejs: "Node.js",
  platform: "Platform",
  "task-user": "Task user",
  cgroups: "cgroups",
  vms: "VMs",
  gpus: "GPUs",
  "state-folder": "State folder",
  credentials: "Credentials",
  certificate: "Certificate",
  clock: "Clock",
  connection: "Connection",
  servers: "NATS",
  replicas: "Replicas",
  durability: "Durability",
  room: "Room",
  masters: "Masters",
  standbys: "Standbys",
  brokers: "Brokers",
  "stand-ins": "Stand-ins",
  releases: "Releases",
  settings: "Settings",
  nodes: "Nodes",
  queues: "Queues",
  orphans: "Orphans",
} as const;
export type Check = keyof typeof CHECK_TITLES;

export interface Finding extends CheckResult {
  readonly check: Check;
}

function sentence(text: string): string {
  return text.endsWith(".") ? text : `${text}.`;
}

/** Starts a phrase from elsewhere with a capital. Not for one that starts with a name. */
export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

const verdictOf =
  (status: CheckStatus) =>
  (summary: string, advice?: string): CheckResult => ({
    status,
    summary: status === "ok" ? summary : sentence(summary),
    advice: advice === undefined ? null : sentence(advice),
  });

export const ok = verdictOf("ok");
export const warning = verdictOf("warning");
export const failure = verdictOf("failure");
export const skipped = verdictOf("skipped");

/** The warnings and failures, or else the result that all is well. */
export function unlessAny(troubles: readonly CheckResult[], fine: CheckResult): readonly CheckResult[] {
  return troubles.length > 0 ? troubles : [fine];
}

export function findingsOf(check: Check, verdicts: CheckResult | readonly CheckResult[]): Finding[] {
  return [verdicts].flat().map((verdict) => ({ check, ...verdict }));
}

/** The names of the items that share each key, in the order of their first mention. */
export function namesByKey<Item>(
  items: readonly Item[],
  keyOf: (item: Item) => string,
  nameOf: (item: Item) => string,
): [key: string, names: string[]][] {
  const groups = new Map<string, string[]>();
  for (const item of items) {
    const names = groups.get(keyOf(item)) ?? [];
    groups.set(keyOf(item), names);
    names.push(nameOf(item));
  }
  return [...groups];
}

/** For messages of the form `what is wrong; what to do`. */
export function splitAdvice(text: string, fallback: string): [summary: string, advice: string] {
  const at = text.lastIndexOf("; ");
  return at < 0 ? [text, fallback] : [text.slice(0, at), capitalized(text.slice(at + 2))];
}
