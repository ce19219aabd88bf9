import { firstMissing } from "../protocol/compat/capabilities.ts";
import { releaseOf, type Software } from "../protocol/compat/release.ts";
import type { Answer } from "./cluster.ts";
import { quoted } from "./text.ts";

interface Master extends Software {
  readonly name: string;
  /** Absent for a global master. */
  readonly cell?: string;
}

/** An answer without `masters` comes from the first release, and does not say which of the global masters gave it. */
function mastersIn({ masters, globalMasters }: Answer<"ClusterQuery">): readonly Master[] {
  return masters ?? globalMasters.map((name) => ({ name }));
}

/** Any global master may come to own a queue, and one that cannot read a job would leave it unseen. */
export function findOutdatedMaster(cluster: Answer<"ClusterQuery">, requires: readonly string[]): string | undefined {
  for (const master of mastersIn(cluster)) {
    const missing = master.cell === undefined ? firstMissing(requires, master.capabilities) : undefined;
    if (missing === undefined) continue;
    const who = cluster.masters ? `the global master ${quoted(master.name)}` : "a global master";
    return `the job requires ${missing}, which ${who} lacks, as it runs release ${releaseOf(master)}: upgrade it first`;
  }
  return undefined;
}
