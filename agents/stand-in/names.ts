import { limits } from "../../protocol/limits.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import type { StandInRole } from "../../protocol/wire/messages/session.ts";

const SUFFIXES = { "stand-in": "/stand-in", "global-master": "/global", "local-master": "/master", broker: "/broker" };

/** Such as `a-node-1/master`, which differs from the name of a dedicated master on the same host. */
export function standInName(node: string, role: StandInRole | "stand-in"): string {
  const name = node + SUFFIXES[role];
  if (name.length <= limits.nameLength) return name;
  const ending = `~${seededRandom(0, node)().toString(36).slice(2)}${SUFFIXES[role]}`;
  return node.slice(0, limits.nameLength - ending.length).replace(/[\ud800-\udbff]$/, "") + ending;
}
