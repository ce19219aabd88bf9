import { hostname } from "node:os";
import { join } from "node:path";
import type { Command } from "commander";
import { InputError } from "../../protocol/errors.ts";
import { parseAgentName } from "../../protocol/wire/addresses.ts";
import { runAgentProcess } from "../../runtime/agent-process.ts";
import { resolveEndpoint } from "../../runtime/endpoint.ts";
import { haggleHome } from "../../runtime/home.ts";
import { nodeFolder } from "../../runtime/host.ts";
import { createLogger } from "../../runtime/log.ts";
import { ROLES, type Role } from "../../runtime/roles.ts";
import { listenForStop } from "../../runtime/stop-signal.ts";
import { parseFlag } from "../flags.ts";
import { type AgentFlags, readAgentSettings } from "./agent-config.ts";

const SUFFIXES: Record<Role, string> = {
  node: "",
  broker: "-broker",
  "local-master": "-master",
  "global-master": "-global",
};

/** A name that was given for one role stands as it is. Otherwise the roles of one machine need names that differ. */
function nameEach(roles: ReadonlySet<Role>, given: string | undefined): Map<Role, string> {
  const nameOf = (role: Role): string => (given && roles.size === 1 ? given : (given ?? hostname()) + SUFFIXES[role]);
  return new Map([...roles].map((role) => [role, parseFlag("--name", nameOf(role), parseAgentName)]));
}

export async function agent(flags: AgentFlags, command: Command): Promise<void> {
  const config = await readAgentSettings(flags, command);
  if (!config.role?.length) throw new InputError(`--role is needed: one or more of ${ROLES.join(", ")}`);
  const names = nameEach(new Set(config.role), config.name);
  const endpoint = resolveEndpoint(config, "agent");
  if (endpoint.access && endpoint.access !== "agent") {
    throw new InputError(`--creds: these are a ${endpoint.access}'s credentials, and an agent needs agent.creds`);
  }
  const format = config.logFormat ?? (process.stderr.isTTY ? "text" : "json");
  const logger = createLogger({ level: config.logLevel ?? "info", format });
  const isRoot = process.getuid?.() === 0;
  if (isRoot && names.has("node") && !config.taskUser) logger.info("tasks run as nobody; --task-user changes that");

  const { policy, timing, queues } = config;
  const node = {
    stateDir: config.stateDir ?? nodeFolder(join(haggleHome(), "nodes"), names.get("node") ?? ""),
    capacity: config.capacity,
    labels: config.labels,
    taskUser: config.taskUser ?? (isRoot ? "nobody" : undefined),
    outputCapBytes: config.outputCap,
    limitMemory: config.limitMemory ?? true,
    cgroup: config.cgroup,
    advertiseHost: config.advertise,
  };
  const options = { endpoint, logger, settings: { policy, timing, queues }, cell: config.cell ?? "a", names, node };
  await runAgentProcess({ ...options, metrics: config.metrics }, listenForStop().stop);
}
