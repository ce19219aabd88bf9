import { join } from "node:path";
import type { Logger } from "pino";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { Labels } from "../../protocol/spec/constraints.ts";
import type { Settings } from "../../protocol/spec/settings.ts";
import { defaultNames } from "../../protocol/wire/addresses.ts";
import { AgentHost } from "../host.ts";
import type { MetricsSetting } from "../metrics/address.ts";
import { ProcessMonitor } from "../metrics/monitor.ts";
import { serveMetrics } from "../metrics/server.ts";
import { makeFolder } from "../private-files.ts";
import { findNatsServer } from "../server/find.ts";
import { untilTrue } from "../start-agent.ts";
import { unlessAborted, whenAborted } from "../stop-signal.ts";
import { claimSocket } from "../tasks/host/sockets.ts";
import { DevAgents } from "./agents.ts";
import { type DevDescription, serveDevControl } from "./control.ts";
import { Faults } from "./faults.ts";
import { DevServer } from "./server.ts";

export interface DevOptions {
  readonly home: string;
  readonly port: number;
  readonly cells: number;
  readonly globalMasters: number;
  /** These three are per cell. */
  readonly nodes: number;
  readonly brokers: number;
  readonly masters: number;
  /** Of each node. What is left out is this machine's. */
  readonly capacity: Partial<Resources>;
  readonly labels: Labels;
  readonly settings: Settings;
  readonly logger: Logger;
  readonly metrics?: MetricsSetting;
  /** Tells the user something, in a sentence. */
  notice(text: string): void;
  onReady(server: string, cluster: DevDescription, metricsUrl: string | undefined): void;
}

/** a to z, then aa, ab and so on. */
function cellName(index: number): string {
  return (index < 26 ? "" : cellName(Math.floor(index / 26) - 1)) + String.fromCharCode(97 + (index % 26));
}

function numbers(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index + 1);
}

async function claimHome(home: string): Promise<() => void> {
  let release: (() => void) | undefined;
  try {
    makeFolder(join(home, "dev"));
    release = await claimSocket(join(home, "dev", "lock"), (socket) => socket.destroy());
  } catch (error) {
    throw new ClusterError(`cannot keep state in ${home} (${messageOf(error)}). Set HAGGLE_HOME to another folder.`);
  }
  if (release) return release;
  throw new ClusterError(
    `"haggle dev" is already running with ${home}. Stop it, or set HAGGLE_HOME to another folder.`,
  );
}

async function populate(agents: DevAgents, options: DevOptions): Promise<void> {
  const cells = numbers(options.cells).map((number) => cellName(number - 1));
  for (const cell of cells) {
    for (const number of numbers(options.masters)) {
      agents.add({ role: "local-master", name: defaultNames.localMaster(cell, number), cell });
    }
    for (const number of numbers(options.brokers))
      agents.add({ role: "broker", name: defaultNames.broker(cell, number), cell });
  }
  for (const cell of cells)
    for (const _ of numbers(options.nodes)) await agents.addNode(cell, options.capacity, options.labels);
  for (const number of numbers(options.globalMasters))
    agents.add({ role: "global-master", name: defaultNames.globalMaster(number) });
}

/** Runs a whole cluster in this process until `stop` aborts. After `hurry`, tasks get no more grace. */
export async function runDev(options: DevOptions, stop: AbortSignal, hurry: AbortSignal): Promise<void> {
  const { home, logger, settings, notice } = options;
  const undo: (() => unknown)[] = [await claimHome(home)];
  try {
    const monitor = new ProcessMonitor();
    const metrics = await serveMetrics(monitor, options.metrics);
    undo.push(() => metrics.close());
    const server = new DevServer(await findNatsServer(notice), home, logger);
    undo.push(() => server.stop());
    const endpoint = await server.start(options.port);
    const faults = new Faults();
    const host = await unlessAborted(
      AgentHost.open({ endpoint, name: "dev", logger, settings, interference: faults }),
      stop,
    );
    if (!host) return;
    monitor.host = host;
    undo.push(() => host.close());
    await unlessAborted(host.keepLedger(), stop);
    if (stop.aborted) return;

    const agents = new DevAgents(host, monitor, faults, join(home, "dev", "nodes"), settings);
    undo.push(() => agents.shutDown(hurry));
    await populate(agents, options);
    monitor.hasStartedAll = true;
    for (const text of agents.notices()) notice(text);
    undo.push(serveDevControl(host.link, (request) => agents.obey(request)));
    if (!(await untilTrue(() => agents.areReady(), stop))) return;
    server.record();
    options.onReady(endpoint.servers.join(), agents.describe(), metrics.url);
    await whenAborted(stop);
    notice("stopping the tasks and the cluster; unfinished work resumes at the next start");
  } finally {
    for (const step of undo.reverse()) await step();
  }
}
