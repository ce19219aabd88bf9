import { existsSync } from "node:fs";
import { messageOf } from "../../protocol/errors.ts";
import { connectionOver, newClientName } from "../../runtime/connection.ts";
import { ACCESS_LEVELS } from "../../runtime/credentials.ts";
import { type Endpoint, type EndpointOptions, resolveEndpoint } from "../../runtime/endpoint.ts";
import { haggleHome, recordedCredentialsPath } from "../../runtime/home.ts";
import { askHealth, isStoreAtLimit } from "../../runtime/nats/disk-health.ts";
import { isMissingStream } from "../../runtime/nats/failures.ts";
import { hasAgentRights, Link } from "../../runtime/nats/link.ts";
import { countLocalMasters, hasBroker } from "../../runtime/nats/presence.ts";
import { askStores, expectedServerCount } from "../../runtime/nats/server-reports.ts";
import { type ClusterRecords, readClusterRecords, serverClock, streamInfoOf } from "../../runtime/nats/stored.ts";
import { streams } from "../../runtime/nats/streams.ts";
import { Cluster } from "../cluster.ts";
import { listNodes, type NodeListing } from "../nodes.ts";
import { listQueues } from "../queues.ts";
import * as agents from "./agents.ts";
import {
  type Check,
  type CheckResult,
  capitalized,
  type Finding,
  failure,
  findingsOf,
  ok,
  skipped,
  splitAdvice,
} from "./finding.ts";
import { checkCredentialsFile, checkMachine, judgeCertificate, judgeClock, type MachineSettings } from "./machine.ts";
import { judgeDurability, judgeReplicas, judgeRoom, judgeServers, NEEDS_AGENT, type ServerFacts } from "./servers.ts";

const SERVERS_WITHIN_MS = 1_000;
const MASTERS_WITHIN_MS = 4_000;
const STORED_STREAMS = [streams.inbox, streams.journal, streams.cluster, streams.registry, streams.output];
const ASKED_OF_MASTERS: readonly Check[] = ["settings", "nodes", "queues", "orphans"];
const MAKE_ROOM_FIRST = "Make room first: a master cannot renew its lease in a full store.";

export interface DoctorReport {
  readonly machine: readonly Finding[];
  readonly cluster: readonly Finding[];
}

function skipAll(checks: readonly Check[], reason: string): Finding[] {
  return checks.flatMap((check) => findingsOf(check, skipped(reason)));
}

/** One check that cannot be made must not hide the others. */
async function attempt(check: Check, judge: () => Promise<CheckResult | readonly CheckResult[]>): Promise<Finding[]> {
  return findingsOf(check, await judge().catch((error) => skipped(`NATS did not say (${messageOf(error)})`)));
}

async function askServers(link: Link): Promise<ServerFacts> {
  const isAgent = hasAgentRights(link.endpoint);
  const { cluster, server_name: name = "", version: ver = "" } = link.nats.info ?? {};
  // The write comes first, since a full disk shows in a health report only after one has failed.
  const isAtLimit = await isStoreAtLimit(link);
  const [health, stores] = await Promise.all([
    askHealth(link, SERVERS_WITHIN_MS),
    isAgent ? askStores(link, SERVERS_WITHIN_MS) : [],
  ]);
  const expectedCount = expectedServerCount(link);
  return { isAgent, isClustered: Boolean(cluster), connected: { name, ver }, expectedCount, health, stores, isAtLimit };
}

async function checkReplicas(
  link: Link,
  { isAgent, isClustered }: ServerFacts,
): Promise<CheckResult | readonly CheckResult[]> {
  if (!isClustered) return judgeReplicas(false, []);
  if (!isAgent) return NEEDS_AGENT;
  const infos = (await Promise.all(STORED_STREAMS.map((name) => streamInfoOf(link, name)))).flatMap(
    (info) => info ?? [],
  );
  return infos.length > 0 ? judgeReplicas(true, infos) : skipped("There is no ledger yet");
}

async function checkHelpers(
  link: Link,
  facts: ServerFacts,
  records: ClusterRecords,
  listed: Promise<NodeListing> | undefined,
): Promise<Finding[]> {
  const cells = agents.liveCellLeases(records).map(({ cell }) => cell);
  if (cells.length === 0) return skipAll(["standbys", "brokers"], "No local master leads");
  const checks = [
    attempt("standbys", async () => {
      const candidates = facts.isAgent ? await countLocalMasters(link, cells) : undefined;
      const listing = await listed?.catch(() => undefined);
      return agents.judgeStandbys(records, candidates, facts.isClustered, listing?.nodes ?? []);
    }),
    attempt("brokers", async () => {
      if (!facts.isAgent) return NEEDS_AGENT;
      const present = await Promise.all(cells.map((cell) => hasBroker(link, cell)));
      return agents.judgeBrokers(cells.filter((_, index) => !present[index]));
    }),
  ];
  return (await Promise.all(checks)).flat();
}

async function askMasters(
  cluster: Cluster,
  records: ClusterRecords,
  listed: Promise<NodeListing> | undefined,
): Promise<Finding[]> {
  const ofLeases = findingsOf("releases", agents.judgeReleases(records, []));
  if (!listed) {
    return [...ofLeases, ...skipAll(ASKED_OF_MASTERS, "No global master leads")];
  }
  try {
    const [listing, queues] = await Promise.all([listed, listQueues(cluster)]);
    return [
      ...findingsOf("stand-ins", agents.judgeStandIns(listing)),
      ...findingsOf("releases", agents.judgeReleases(records, listing.nodes)),
      ...findingsOf("settings", agents.judgeSettings(records, listing)),
      ...findingsOf("nodes", agents.judgeNodes(listing)),
      ...findingsOf("queues", agents.judgeQueues(queues)),
      ...findingsOf("orphans", agents.judgeOrphans(records, queues)),
    ];
  } catch (error) {
    return [
      ...findingsOf("masters", failure(...splitAdvice(capitalized(messageOf(error)), "Read the global masters' logs"))),
      ...ofLeases,
      ...skipAll(ASKED_OF_MASTERS, "No global master answers"),
    ];
  }
}

async function checkAgents(link: Link, name: string, facts: ServerFacts): Promise<Finding[]> {
  const report = facts.health.find(({ server }) => server.name === facts.connected.name);
  let records: ClusterRecords;
  try {
    records = await readClusterRecords(link, serverClock(report?.server.time, report?.answeredAtMs));
  } catch (error) {
    const verdict = isMissingStream(error)
      ? failure(
          "No master has made a ledger here",
          `Start them: ${agents.startHint("global-master,local-master,broker")}, ${agents.OR_STAND_IN}`,
        )
      : failure(`The ledger cannot be read (${messageOf(error)})`, "See that JetStream is on, and most servers are up");
    const rest: Check[] = ["standbys", "brokers", "releases", ...ASKED_OF_MASTERS];
    return [...findingsOf("masters", verdict), ...skipAll(rest, "They need the ledger")];
  }
  const cluster = new Cluster(connectionOver(link, name), { patienceMs: MASTERS_WITHIN_MS });
  const listed = agents.liveGlobalLeases(records).length > 0 ? listNodes(cluster) : undefined;
  const [helpers, answers] = await Promise.all([
    checkHelpers(link, facts, records, listed),
    askMasters(cluster, records, listed),
  ]);
  const ofMasters = answers.filter(({ check }) => check === "masters");
  const hasRoom = judgeRoom(facts).every(({ status }) => status !== "failure");
  const ofLeases = agents
    .judgeMasters(records)
    .filter(({ status }) => status !== "ok" || ofMasters.length === 0)
    .map((verdict) => (hasRoom || verdict.status === "ok" ? verdict : { ...verdict, advice: MAKE_ROOM_FIRST }));
  return [
    ...findingsOf("masters", ofLeases),
    ...ofMasters,
    ...helpers,
    ...answers.filter(({ check }) => check !== "masters"),
  ];
}

/** The credentials in HAGGLE_HOME that have the most rights. */
function findEndpoint(options: EndpointOptions): { endpoint: Endpoint; creds: string | undefined } {
  const access = ACCESS_LEVELS.find((each) => existsSync(recordedCredentialsPath(haggleHome(), each)));
  const endpoint = resolveEndpoint(options, access);
  const recorded = endpoint.recordedIn && access && recordedCredentialsPath(endpoint.recordedIn, access);
  return { endpoint, creds: recorded || options.creds || undefined };
}

function unreachable(error: unknown): Finding[] {
  const [summary = "", ...advice] = messageOf(error).split(/(?<=\.) (?=[A-Z])/);
  const cause = /^(no|the|these) /.test(summary) ? capitalized(summary) : summary;
  return findingsOf("connection", failure(cause, advice.join(" ") || "Check --server and --creds"));
}

async function checkCluster(options: EndpointOptions): Promise<DoctorReport> {
  const machine: Finding[] = [];
  const name = newClientName();
  let link: Link;
  try {
    const { endpoint, creds } = findEndpoint(options);
    if (creds) machine.push(...findingsOf("credentials", checkCredentialsFile(creds)));
    if (endpoint.authority)
      machine.push(...findingsOf("certificate", judgeCertificate(endpoint.authority, Date.now())));
    link = await Link.open(endpoint, name);
  } catch (error) {
    return { machine: [...machine, ...findingsOf("clock", judgeClock([]))], cluster: unreachable(error) };
  }
  try {
    const { servers, access } = link.endpoint;
    const facts = await askServers(link);
    const [replicas, ofAgents] = await Promise.all([
      attempt("replicas", () => checkReplicas(link, facts)),
      checkAgents(link, name, facts),
    ]);
    const who = access ? `, as ${access === "agent" ? "an" : "a"} ${access}` : "";
    return {
      machine: [...machine, ...findingsOf("clock", judgeClock(facts.health))],
      cluster: [
        ...findingsOf("connection", ok(servers.join(", ") + who)),
        ...findingsOf("servers", judgeServers(facts)),
        ...replicas,
        ...findingsOf("durability", judgeDurability(facts)),
        ...findingsOf("room", judgeRoom(facts)),
        ...ofAgents,
      ],
    };
  } finally {
    await link.close();
  }
}

export async function examine(settings: MachineSettings & EndpointOptions): Promise<DoctorReport> {
  const ofMachine = await checkMachine(settings);
  const { machine, cluster } = await checkCluster(settings);
  return { machine: [...ofMachine, ...machine], cluster };
}
