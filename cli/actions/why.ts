import { findJob } from "../../client/lookup.ts";
import { listNodes, nodeWarningsIn, standInsIn } from "../../client/nodes.ts";
import { formatNeeds } from "../../client/status.ts";
import { printable } from "../../client/text.ts";
import { readJob } from "../../client/watch.ts";
import { explainOverloads, explainWait, verdictsFor } from "../../client/why.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { formatCounts, titleOf } from "../output/jobs.ts";
import { choiceAsJson, formatChoice } from "../output/offers.ts";
import { print, printJson } from "../output/print.ts";
import { formatVerdicts, verdictsAsJson } from "../output/verdicts.ts";
import { clusterOf } from "./shared.ts";

export async function why(text: string, options: ClusterOptions & JsonOption): Promise<void> {
  const cluster = await clusterOf(options);
  const found = await findJob(cluster, text);
  const [{ job, wait, notes: ownNotes = [], choice }, listing] = await Promise.all([
    readJob(cluster, found, 0, 1),
    listNodes(cluster),
  ]);
  const reason = explainWait(listing, job, wait);
  // A sick node says so in its verdict.
  const warnings = reason
    ? nodeWarningsIn({ ...listing, nodes: listing.nodes.filter(({ problems }) => !problems) })
    : [];
  const masters = listing.nodes.filter(({ standIn }) => standIn?.some((role) => role !== "broker"));
  const overloads = await explainOverloads(cluster, job, listing);
  const notes = [...ownNotes, ...overloads, ...warnings, ...(reason ? standInsIn({ ...listing, nodes: masters }) : [])];
  const verdicts = verdictsFor(listing, job.needs, job.id, wait);
  if (options.json) {
    const nodes = verdictsAsJson(listing, job.needs, verdicts);
    const negotiation = choice ? choiceAsJson(choice) : null;
    return printJson({ job: job.id, state: job.state, reason: reason ?? null, notes, negotiation, ...nodes });
  }
  const printNotes = (): void => {
    for (const note of notes) print(printable(`Note: ${note}.`));
  };
  const printChoice = (): void => choice && print(`\n${formatChoice(choice)}`);
  if (!reason) {
    const note = job.cancellation ? `; ${job.cancellation}` : "";
    print(printable(`Job ${titleOf(job)} has no task that waits: ${formatCounts(job)}${note}.`));
    printNotes();
    return printChoice();
  }
  print(printable(`Job ${titleOf(job)} is ${reason}.`));
  print(printable(`Its tasks: ${formatCounts(job)}. Each asks for ${formatNeeds(job.needs)}.`));
  printNotes();
  print(`\n${formatVerdicts(listing, job.needs, verdicts)}`);
  printChoice();
}
