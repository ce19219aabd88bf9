import type { StreamInfo } from "@nats-io/jetstream";
import { millis } from "@nats-io/transport-node";
import { formatBytes, formatPercent } from "../../protocol/units.ts";
import {
  diskOf,
  type HealthReport,
  HOW_TO_FREE_DISK,
  HOW_TO_RAISE_LIMIT,
  isOutOfSpace,
} from "../../runtime/nats/disk-health.ts";
import type { StoreReport } from "../../runtime/nats/server-reports.ts";
import { CLUSTERED_REPLICAS } from "../../runtime/nats/streams.ts";
import { judgeNatsVersion } from "../../runtime/server/versions.ts";
import { counted, listed } from "../text.ts";
import { type CheckResult, capitalized, failure, namesByKey, ok, skipped, unlessAny, warning } from "./finding.ts";

const NEARLY_FULL = 0.8;
/** On a busy stream every replica is a few records behind. */
const MAX_LAG_RECORDS = 1_000;
const MAX_REPLICA_SILENCE_MS = 10_000;

export const NEEDS_AGENT = skipped("Only an agent's credentials can see this", "Run it with --creds agent.creds");

/** What the NATS servers say of themselves. */
export interface ServerFacts {
  readonly isAgent: boolean;
  readonly isClustered: boolean;
  /** The server that this command is connected to. */
  readonly connected: { readonly name: string; readonly ver: string };
  readonly expectedCount: number;
  /** Empty if Haggle did not configure the servers. */
  readonly health: readonly HealthReport[];
  /** Empty also for those that 0.1.0 configured, and without an agent's credentials. */
  readonly stores: readonly StoreReport[];
  readonly isAtLimit: boolean | undefined;
}

export function judgeServers({ isClustered, connected, expectedCount, health }: ServerFacts): readonly CheckResult[] {
  const servers = health.length > 0 ? health.map(({ server }) => server) : [connected];
  const versions = namesByKey(
    servers,
    ({ ver }) => ver,
    ({ name }) => name,
  );
  const troubles = versions.flatMap(([version, names]) => {
    const verdict = judgeNatsVersion(version, { isClustered });
    if (verdict.kind === "fine") return [];
    return (verdict.kind === "too-old" ? failure : warning)(`${listed(names, 5)}: ${verdict.reason}`, verdict.advice);
  });
  if (health.length > 0 && health.length < expectedCount) {
    const names = servers.map(({ name }) => name).join(", ");
    const summary = `Only ${health.length} of ${expectedCount} servers answered: ${names}`;
    troubles.push(failure(summary, "Start the others, or mend the network to them. The ledger needs a majority"));
  }
  for (const { server, data } of health.filter((report) => report.data.status !== "ok" && !isOutOfSpace(report))) {
    troubles.push(failure(`${server.name} is unwell: ${data.error ?? data.status}`, "Read that server's log"));
  }
  const unseen = isClustered && health.length === 0 ? "; its peers do not report to Haggle" : "";
  const summary = versions.map(([version, names]) => `${version} on ${listed(names, 5)}`).join("; ");
  return unlessAny(troubles, ok(summary + unseen));
}

export function judgeReplicas(isClustered: boolean, streams: readonly StreamInfo[]): readonly CheckResult[] {
  if (!isClustered) return [ok('one copy of the ledger, so keep a "haggle backup"')];
  const names = (all: readonly StreamInfo[]): string =>
    listed(
      all.map(({ config }) => config.name),
      3,
    );
  const troubles: CheckResult[] = [];
  const leaderless = streams.filter(({ cluster }) => !cluster?.leader);
  if (leaderless.length > 0) {
    troubles.push(failure(`No server leads ${names(leaderless)}`, "Bring back a majority of the NATS servers"));
  }
  const thin = streams.filter(({ config }) => config.num_replicas < CLUSTERED_REPLICAS);
  if (thin.length > 0) {
    const summary = `There are fewer than ${CLUSTERED_REPLICAS} copies of ${names(thin)}`;
    troubles.push(warning(summary, "A running master adds them once three servers are up and have room"));
  }
  const behind = streams
    .flatMap(({ cluster }) => cluster?.replicas ?? [])
    .filter(
      ({ offline, lag = 0, active }) => offline || lag > MAX_LAG_RECORDS || millis(active) > MAX_REPLICA_SILENCE_MS,
    );
  for (const name of new Set(behind.map((replica) => replica.name))) {
    const copies = behind.filter((replica) => replica.name === name);
    const lag = copies.reduce((sum, replica) => sum + (replica.lag ?? 0), 0);
    const isSilent = copies.some(({ offline, active }) => offline || millis(active) > MAX_REPLICA_SILENCE_MS);
    const state = isSilent ? "out of touch" : `${counted(lag, "record")} behind`;
    const advice = "Check that server's disk and network, and stop no other until it has caught up";
    troubles.push(warning(`The copy on ${name} is ${state}`, advice));
  }
  return unlessAny(troubles, ok(`${CLUSTERED_REPLICAS} copies of the ledger, all up to date`));
}

const UPGRADE_CONFIG =
  'Run "haggle init --upgrade" in each server\'s folder, and restart them one at a time. "haggle dev" needs only a restart from this release';

export function judgeDurability({ isAgent, health, stores }: ServerFacts): readonly CheckResult[] {
  if (!isAgent) return [NEEDS_AGENT];
  if (health.length === 0) {
    return [skipped("Haggle did not configure this server", "See that its nats.conf has sync_interval: always")];
  }
  if (stores.length === 0) return [skipped("A nats.conf of release 0.1.0 does not show its settings")];
  const troubles = stores
    .filter(({ data }) => !data.config.sync_always)
    .map(({ server }) =>
      warning(
        `${server.name} acknowledges writes before they are on disk, so a power cut can lose jobs`,
        "Set sync_interval: always in its nats.conf, and restart it",
      ),
    );
  return unlessAny(troubles, ok("a write is on disk before it is acknowledged"));
}

export function judgeRoom({ isAgent, connected, health, stores, isAtLimit }: ServerFacts): readonly CheckResult[] {
  const full = health.filter(isOutOfSpace);
  if (full.length > 0) {
    return full.map((report) => failure(`The ledger's disk is full: ${diskOf(report)}`, capitalized(HOW_TO_FREE_DISK)));
  }
  if (isAtLimit) return [failure("The store is at its limit, and takes no writes", capitalized(HOW_TO_RAISE_LIMIT))];
  if (!isAgent) return [NEEDS_AGENT];
  if (health.length === 0) {
    return [skipped("Haggle did not configure this server", "See that its nats.conf sets max_file_store")];
  }
  const shareOf = ({ data }: StoreReport): number => data.storage / data.config.max_storage;
  const useOf = ({ data }: StoreReport): string =>
    `${formatBytes(data.storage)} of the ${formatBytes(data.config.max_storage)} that max_file_store allows`;
  const troubles = stores
    .filter((report) => shareOf(report) >= NEARLY_FULL)
    .map((report) =>
      warning(
        `${report.server.name} is ${formatPercent(shareOf(report), 0)} full: ${useOf(report)}`,
        'Shorten timing.retention, or give it more disk and run "haggle init --upgrade --store-size SIZE" in its folder',
      ),
    );
  // Through a server with such a configuration, no other can be asked.
  const outdated = (stores.length > 0 ? health.map(({ server }) => server.name) : [connected.name]).filter(
    (name) => !stores.some(({ server }) => server.name === name),
  );
  if (outdated.length > 0) {
    const summary = `The nats.conf of ${listed(outdated, 5)} is of release 0.1.0, which set no max_file_store. Without one, a restart on a half-full disk stops the ledger`;
    troubles.push(warning(summary, UPGRADE_CONFIG));
  }
  const [fullest] = [...stores].sort((left, right) => shareOf(right) - shareOf(left));
  return fullest ? unlessAny(troubles, ok(useOf(fullest))) : troubles;
}
