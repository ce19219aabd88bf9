import { findJob } from "../../client/lookup.ts";
import { takeCensus, troublesIn } from "../../client/nodes.ts";
import { formatNeeds } from "../../client/status.ts";
import { printable } from "../../client/text.ts";
import { readJob } from "../../client/watch.ts";
import { explainWait, verdictsFor } from "../../client/why.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { formatCounts, titleOf } from "../output/jobs.ts";
import { print, printJson } from "../output/print.ts";
import { formatVerdicts, verdictsAsJson } from "../output/verdicts.ts";
import { clusterOf } from "./shared.ts";

export async function why(text: string, options: ClusterOptions & JsonOption): Promise<void> {
  const cluster = await clusterOf(options);
  const found = await findJob(cluster, text);
  const [{ job, wait, notes: ownNotes = [] }, census] = await Promise.all([
    readJob(cluster, found, 0, 1),
    takeCensus(cluster),
  ]);
  const reason = explainWait(census, job, wait);
  // A sick node says so in its verdict.
  const warnings = reason ? troublesIn({ ...census, nodes: census.nodes.filter(({ problems }) => !problems) }) : [];
  const notes = [...ownNotes, ...warnings];
  const verdicts = verdictsFor(census, job.needs, job.id, wait);
  if (options.json) {
    const nodes = verdictsAsJson(census, job.needs, verdicts);
    return printJson({ job: job.id, state: job.state, reason: reason ?? null, notes, ...nodes });
  }
  const printNotes = (): void => {
    for (const note of notes) print(printable(`Note: ${note}.`));
  };
  if (!reason) {
    const note = job.cancellation ? `; ${job.cancellation}` : "";
    print(printable(`Job ${titleOf(job)} has no task that waits: ${formatCounts(job)}${note}.`));
    return printNotes();
  }
  print(printable(`Job ${titleOf(job)} is ${reason}.`));
  print(printable(`Its tasks: ${formatCounts(job)}. Each asks for ${formatNeeds(job.needs)}.`));
  printNotes();
  print(`\n${formatVerdicts(census, job.needs, verdicts)}`);
}
