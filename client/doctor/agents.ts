import { FIRST_RELEASE, RELEASE, releaseOf } from "../../protocol/compat/release.ts";
import { type CellLease, type GlobalLease, masterOf } from "../../protocol/ledger/records.ts";
import { formatDuration } from "../../protocol/units.ts";
import { type ClusterRecords, isLive } from "../../runtime/nats/stored.ts";
import { type ListedNode, type NodeListing, nodeWarningsIn, standInsIn } from "../nodes.ts";
import type { QueueStatus } from "../queues.ts";
import { counted, formatCount, listed, quoted } from "../text.ts";
import { unaccountedJobsOf } from "../unaccounted.ts";
import {
  type CheckResult,
  capitalized,
  failure,
  namesByKey,
  ok,
  skipped,
  splitAdvice,
  unlessAny,
  warning,
} from "./finding.ts";

const NAMES_SHOWN = 5;
const JOBS_SHOWN = 10;
/** A cell that has had no master for so long may have been retired. */
const RETIRED_AFTER_MS = 86_400_000;

const TOO_OLD_TO_TELL = skipped(`Masters of release ${FIRST_RELEASE} do not report this`);

export const OR_STAND_IN = "or let nodes stand in with policy.standIn";

const names = (all: readonly string[]): string => listed(all.map(quoted), NAMES_SHOWN);

export function startHint(role: string, cell?: string): string {
  return `"haggle agent --role ${role}${cell === undefined ? "" : ` --cell ${quoted(cell)}`}"`;
}

export function liveGlobalLeases({ globalLeases }: ClusterRecords): GlobalLease[] {
  return globalLeases.filter(isLive).map(({ lease }) => lease);
}

export function liveCellLeases({ cellLeases }: ClusterRecords): CellLease[] {
  return cellLeases.filter(isLive).map(({ lease }) => lease);
}

function liveLeases(records: ClusterRecords): (GlobalLease | CellLease)[] {
  return [...liveGlobalLeases(records), ...liveCellLeases(records)];
}

export function judgeMasters(records: ClusterRecords): readonly CheckResult[] {
  const [globals, locals] = [liveGlobalLeases(records), liveCellLeases(records)];
  const troubles = records.unreadable.map(({ subject, problem }) =>
    failure(`The record ${subject} cannot be read: ${problem}`, "If a later release wrote it, upgrade Haggle here"),
  );
  if (globals.length === 0) {
    troubles.push(
      failure("No global master leads, so no job starts", `Start one: ${startHint("global-master")}, ${OR_STAND_IN}`),
    );
  }
  if (records.cellLeases.length === 0) {
    troubles.push(failure("No cell has a local master", `Start one: ${startHint("local-master")}, ${OR_STAND_IN}`));
  }
  for (const { lease, ageMs } of records.cellLeases.filter((each) => !isLive(each))) {
    const summary = `Cell ${quoted(lease.cell)} has had no master for ${formatDuration(ageMs)}; its last was ${quoted(lease.holder)}`;
    const mayBeRetired = ageMs > RETIRED_AFTER_MS && locals.length > 0;
    const advice = `${mayBeRetired ? "Unless the cell is retired, start" : "Start"} one: ${startHint("local-master", lease.cell)}`;
    troubles.push((mayBeRetired ? warning : failure)(summary, advice));
  }
  const ofCells = locals.map((lease) => `${quoted(masterOf(lease))} for cell ${quoted(lease.cell)}`);
  return unlessAny(troubles, ok(`${names(globals.map(masterOf))}; ${listed(ofCells, NAMES_SHOWN)}`));
}

/** Standbys are expected only with several NATS servers. `candidates` counts each cell's masters. */
export function judgeStandbys(
  records: ClusterRecords,
  candidates: ReadonlyMap<string, number> | undefined,
  isClustered: boolean,
  nodes: readonly ListedNode[],
): readonly CheckResult[] {
  const hasStandIn = nodes.some(({ standIn }) => standIn && !standIn.includes("global-master"));
  const cells = liveCellLeases(records).map(({ cell }) => cell);
  const alone = [
    ...(liveGlobalLeases(records).length === 1 && !hasStandIn ? ["the global master"] : []),
    ...cells.filter((cell) => candidates?.get(cell) === 1).map((cell) => `the master of cell ${quoted(cell)}`),
  ];
  if (alone.length === 0) {
    return [candidates ? ok("every master has one") : skipped("Only an agent's credentials can see those of cells")];
  }
  const which = alone.length === 2 ? alone.join(" or ") : listed(alone, NAMES_SHOWN);
  if (!isClustered) return [ok(`none for ${which}; running tasks outlast a master`)];
  const advice = `Start a second on another machine: ${startHint("global-master,local-master")}`;
  return [warning(`There is none for ${which}`, advice)];
}

/** Nothing, in a cluster that has none. */
export function judgeStandIns(listing: NodeListing): readonly CheckResult[] {
  const standbys = listing.nodes.filter(({ standIn }) => standIn?.length === 0).map(({ name }) => name);
  const acting = standInsIn(listing);
  const parts = [
    ...acting.slice(0, NAMES_SHOWN),
    ...(acting.length > NAMES_SHOWN ? [`"haggle nodes" shows ${acting.length - NAMES_SHOWN} more`] : []),
    ...(standbys.length > 0 ? [`standing by: ${names(standbys)}`] : []),
  ];
  return parts.length > 0 ? [ok(parts.join("; "))] : [];
}

export function judgeBrokers(cellsWithout: readonly string[]): readonly CheckResult[] {
  const troubles = cellsWithout.map((cell) =>
    warning(
      `Cell ${quoted(cell)} has no broker, which finds nodes for negotiations and moves`,
      `Start one: ${startHint("broker", cell)}`,
    ),
  );
  return unlessAny(troubles, ok("every cell has one"));
}

export function judgeReleases(records: ClusterRecords, nodes: readonly ListedNode[]): CheckResult {
  const agents = [
    ...liveLeases(records).map((lease) => ({ name: masterOf(lease), release: releaseOf(lease) })),
    ...nodes.flatMap(({ name, release }) => (release === undefined ? [] : { name, release })),
  ];
  const releases = namesByKey(
    agents,
    ({ release }) => release,
    ({ name }) => name,
  );
  const [only] = releases[0] ?? [];
  if (only === undefined) return skipped("No master leads");
  if (releases.length > 1) {
    const summary = releases.map(([release, all]) => `${release} on ${names(all)}`).join("; ");
    return warning(`They are mixed: ${summary}`, "Finish the upgrade, as in docs/guides/upgrading.md");
  }
  const who = nodes.some(({ release }) => release === undefined)
    ? "every master, which cannot tell the nodes'"
    : "every master and node";
  return ok(
    `${only} on ${nodes.length > 0 ? who : "every master"}${only === RELEASE ? "" : `; this command is ${RELEASE}`}`,
  );
}

export function judgeSettings(records: ClusterRecords, listing: NodeListing): readonly CheckResult[] {
  const withoutProblems = listing.nodes.map((node) => ({ ...node, problems: undefined }));
  const troubles = nodeWarningsIn({ ...listing, nodes: withoutProblems }).map((text) =>
    warning(...splitAdvice(text, "Read that agent's log")),
  );
  const heartbeats = namesByKey(liveLeases(records), ({ heartbeatMs }) => formatDuration(heartbeatMs), masterOf);
  if (heartbeats.length > 1) {
    const summary = heartbeats.map(([heartbeat, all]) => `${heartbeat} on ${names(all)}`).join("; ");
    troubles.push(warning(`The masters' heartbeats differ: ${summary}`, "Give every agent the same timing"));
  }
  const canTell = liveCellLeases(records).every(({ release }) => release !== undefined);
  return unlessAny(troubles, canTell ? ok("the agents' policies and clocks agree") : TOO_OLD_TO_TELL);
}

export function judgeNodes({ nodes, silentCells }: NodeListing): readonly CheckResult[] {
  const namesOf = (all: readonly ListedNode[]): string => names(all.map(({ name }) => name));
  const inState = (state: ListedNode["state"]): ListedNode[] => nodes.filter((node) => node.state === state);
  const troubles = silentCells.map((cell) =>
    failure(`The master of cell ${quoted(cell)} does not answer, so its nodes are unknown`, "Read that master's log"),
  );
  const sick = nodes.filter(({ problems, state }) => problems && state !== "silent");
  for (const text of nodeWarningsIn({ nodes: sick.map((node) => ({ ...node, warnings: [] })), silentCells })) {
    troubles.push(failure(text, "Mend that on its machine. It takes work again by itself"));
  }
  const [silent, ready, draining] = [inState("silent"), inState("ready"), inState("draining")];
  if (silent.length > 0) {
    const advice = 'Check the machine, its agent and its network. "haggle nodes remove NAME" gives a node up';
    troubles.push(failure(`No word from ${namesOf(silent)}`, advice));
  }
  const barred = inState("barred").filter(({ problems }) => !problems);
  if (barred.length > 0) {
    const advice = 'See why with "haggle status" and "haggle logs". The bar lifts by itself';
    troubles.push(warning(`Tasks keep failing on ${namesOf(barred)}, so no work goes there for now`, advice));
  }
  if (nodes.length === 0 && silentCells.length === 0) {
    troubles.push(failure("There is no node to run tasks", `Start one: ${startHint("node")}`));
  } else if (nodes.length > 0 && draining.length === nodes.length) {
    troubles.push(warning("Every node is drained", 'Give one back with "haggle drain --undo NAME"'));
  }
  const drained = draining.length > 0 ? `; drained: ${namesOf(draining)}` : "";
  return unlessAny(troubles, ok(`${formatCount(ready.length)} of ${formatCount(nodes.length)} ready${drained}`));
}

export function judgeQueues(queues: readonly QueueStatus[]): readonly CheckResult[] {
  const troubles = queues.flatMap(({ name, load, problem }) => {
    if (problem) return failure(...splitAdvice(capitalized(problem), "Read the global master's log"));
    if (!load) return failure(`The master of queue ${quoted(name)} does not answer`, "Read the global masters' logs");
    return unaccountedJobsOf(name, { unreadable: load.unreadable })
      .slice(0, JOBS_SHOWN)
      .map(({ text }) => failure(...splitAdvice(capitalized(text), "")));
  });
  const total = (key: "runningTasks" | "pendingTasks"): number =>
    queues.reduce((sum, { load }) => sum + (load?.[key] ?? 0), 0);
  const tasks = `${counted(total("runningTasks"), "task")} running and ${formatCount(total("pendingTasks"))} pending`;
  return unlessAny(troubles, ok(`${formatCount(queues.length)} served, with ${tasks}`));
}

export function judgeOrphans(records: ClusterRecords, queues: readonly QueueStatus[]): CheckResult {
  const jobs = queues.flatMap(({ load }) => load?.orphans ?? []).map(({ job }) => job);
  if (jobs.length > 0) {
    return warning(
      `Nodes have tasks of ${counted(jobs.length, "job")} that the ledger does not know: ${listed(jobs, JOBS_SHOWN)}`,
      '"haggle restore FILE" brings jobs back from a backup, and "haggle cancel JOB" gives one up',
    );
  }
  if (liveGlobalLeases(records).some(({ release }) => release === undefined)) return TOO_OLD_TO_TELL;
  if (queues.some(({ load }) => !load)) return skipped("Not every queue is served");
  return ok("none: the ledger knows every task on the nodes");
}
