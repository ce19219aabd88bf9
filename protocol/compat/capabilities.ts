import type { TaskSpec } from "../spec/job.ts";
import { RELEASE, type Software } from "./release.ts";

// Everything that the first release lacks has a name here. Names are released: add to them, and never change one.

const SHELL_NAME = /^[A-Za-z_]\w*$/;

/** What a job may require, each with the test of whether it does. An agent without it would strip or misread that part. */
const JOB_CAPABILITIES = {
  "decimal-constraints": ({ constraints, preferences = [] }) =>
    [...constraints, ...preferences].some(({ isDecimal }) => isDecimal),
  "any-env-name": ({ work }) => work.kind === "command" && Object.keys(work.env).some((name) => !SHELL_NAME.test(name)),
} satisfies Record<string, (spec: TaskSpec) => boolean>;

const AGENT_CAPABILITIES = [
  /** A member reads `WarningsUpdate`. */
  "warnings",
  /** A local master obeys `RemoveNodeCommand`. */
  "remove-node",
  /** A global master waits while a backup is restored, and then adopts tasks that the backup does not know. */
  "restore",
  /** A local master reads `StandInUpdate`, and nominates stand-ins. A node may stand in. */
  "stand-in",
] as const;

/** Global masters must know of these, so they are in a node's view, as those of jobs are. */
const NODE_CAPABILITIES = [
  /** A node reads `MoveProfileUpdate`. */
  "move-profiles",
] as const;

export type Capability =
  keyof typeof JOB_CAPABILITIES | (typeof NODE_CAPABILITIES)[number] | (typeof AGENT_CAPABILITIES)[number];

export const CAPABILITIES = [
  ...Object.keys(JOB_CAPABILITIES),
  ...NODE_CAPABILITIES,
  ...AGENT_CAPABILITIES,
] as Capability[];

export const THIS_SOFTWARE: Software = { release: RELEASE, capabilities: CAPABILITIES };

export function hasCapability({ capabilities }: Pick<Software, "capabilities">, capability: Capability): boolean {
  return capabilities?.includes(capability) === true;
}

/** The first requirement that is not among the capabilities. */
export function firstMissing(
  requires: readonly string[] | undefined,
  capabilities: readonly string[] | undefined,
): string | undefined {
  return requires?.find((name) => !capabilities?.includes(name));
}

/** Those of the capabilities that global masters need to know of a node. */
export function jobCapabilitiesIn({ capabilities = [] }: Software): string[] {
  return capabilities.filter((name) => !(AGENT_CAPABILITIES as readonly string[]).includes(name));
}

/** The spec with what it requires. One that requires nothing stays as the first release knows it. */
export function withRequirements(spec: TaskSpec): TaskSpec {
  const requires = Object.entries(JOB_CAPABILITIES).flatMap(([name, isRequired]) => (isRequired(spec) ? name : []));
  return requires.length > 0 ? { ...spec, requires } : spec;
}
