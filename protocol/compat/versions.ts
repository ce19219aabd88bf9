import type { z } from "zod";

export type Decoded<T> =
  | { readonly value: T }
  /** `isNewer`: a later release wrote it, so it may well be sound. */
  | { readonly problem: string; readonly isNewer: boolean };

/** Turns a body of one version into a body of the next. */
export type Upgrader = (body: unknown) => unknown;

/** For a version that only adds to the one before it. */
export const unchanged: Upgrader = (body) => body;

/** A stored format with all its versions, whatever its encoding. */
export interface Versions<T> {
  /** Of the newest version. */
  readonly schema: z.ZodType<T>;
  /** From version 1 to 2, from 2 to 3, and so on. */
  readonly upgraders: readonly Upgrader[];
}

export function newestVersionOf({ upgraders }: Versions<unknown>): number {
  return upgraders.length + 1;
}

export function check<T>(body: unknown, schema: z.ZodType<T>): Decoded<T> {
  const result = schema.safeParse(body);
  if (result.success) return { value: result.data };
  const [issue] = result.error.issues;
  const place = issue?.path.length ? `${issue.path.join(".")}: ` : "";
  return { problem: `${place}${issue?.message}`.slice(0, 200), isNewer: false };
}

/** Brings a body up to the newest version, without checking it. Never throws. */
export function upgrade(versions: Versions<unknown>, version: unknown, body: unknown): Decoded<unknown> {
  const newest = newestVersionOf(versions);
  if (typeof version !== "number" || !Number.isInteger(version) || version < 1) {
    return { problem: "no version", isNewer: false };
  }
  if (version > newest) {
    return {
      problem: `a later release wrote it: it has version ${version}, and this one reads ${newest}`,
      isNewer: true,
    };
  }
  try {
    return { value: versions.upgraders.slice(version - 1).reduce((older, next) => next(older), body) };
  } catch {
    return { problem: `it is not a record of version ${version}`, isNewer: false };
  }
}

/** Reads a body of any version up to the newest. Never throws. */
export function readVersioned<T>(versions: Versions<T>, version: unknown, body: unknown): Decoded<T> {
  const upgraded = upgrade(versions, version, body);
  return "value" in upgraded ? check(upgraded.value, versions.schema) : upgraded;
}

/** The path of the first field that checking has stripped from `raw`. */
export function findStripped(raw: unknown, checked: unknown): string | undefined {
  if (raw === checked || typeof raw !== "object" || raw === null) return undefined;
  for (const key in raw) {
    if (!Object.hasOwn(checked as object, key)) return key;
    const inner = findStripped((raw as Record<string, unknown>)[key], (checked as Record<string, unknown>)[key]);
    if (inner !== undefined) return `${key}.${inner}`;
  }
  return undefined;
}
