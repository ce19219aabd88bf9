import type { Work } from "../../../../protocol/spec/job.ts";

/** For the keeper, which has only a task's record to go by, and must load nothing else of this runner. */
export function hasPowerButton(work: Work | undefined): boolean {
  return work?.kind === "vm";
}
