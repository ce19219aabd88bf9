import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { messageOf } from "../../../protocol/errors.ts";
import type { CommandWork } from "../../../protocol/spec/job.ts";
import type { Ending } from "../../../protocol/stay.ts";
import { formatDuration } from "../../../protocol/units.ts";
import { attempt, removeTree } from "../host/files.ts";
import { holdsOn, isStillHeld, listenersOn, type SocketOwner } from "../host/port-owner.ts";
import type { HostStay } from "../host-stay.ts";
import { MARK_VARIABLE } from "../keeper/protocol.ts";
import type { MoveHost } from "../transfer/transport.ts";
import { basicLaunch, commandLaunch } from "./launch.ts";

const CHECK_OUTPUT_CAP_BYTES = 4096;

/** The listening sockets that last answered for each stay, and were found to be no task's. */
const trustedSockets = new WeakMap<HostStay, string>();
/** While a stay holds its listener, a check need not look for others. */
const ownHolds = new WeakMap<HostStay, SocketOwner>();

/** Tasks share their node's ports. A listener that is no task's passes, as it may be a proxy or a container's. */
async function findImpostor({ site }: MoveHost, stay: HostStay, port: number): Promise<string | undefined> {
  // A VM that has moved keeps the mark of its arrival.
  if (stay.assignment.spec.work.kind !== "command") return undefined;
  const known = ownHolds.get(stay);
  if (known && isStillHeld(known)) return undefined;
  const sockets = await listenersOn(port);
  if (trustedSockets.get(stay) === sockets.join()) return undefined;
  const holds = holdsOn(sockets);
  const { mark } = basicLaunch(site, stay.key, stay.assignment).terms;
  const own = holds.find((hold) => hold.mark === mark);
  if (own) ownHolds.set(stay, own);
  else if (holds.length > 0) return `another task answers on port ${port}`;
  else trustedSockets.set(stay, sockets.join());
  return undefined;
}

/** With `localPort`, the answer came from this machine. */
async function fetchStatus(url: string, signal: AbortSignal): Promise<{ status: number; localPort?: number }> {
  const { get } = await (url.startsWith("https:") ? import("node:https") : import("node:http"));
  return new Promise((resolve, reject) => {
    get(url, { agent: false, signal }, (response) => {
      const { localAddress, remoteAddress, remotePort } = response.socket;
      const isLocal = remoteAddress === localAddress || remoteAddress?.startsWith("127.");
      resolve({ status: response.destroy().statusCode ?? 0, localPort: isLocal ? remotePort : undefined });
    }).on("error", reject);
  });
}

async function checkUrl(host: MoveHost, stay: HostStay, url: string, signal: AbortSignal): Promise<string | undefined> {
  const { status, localPort } = await fetchStatus(url, signal);
  if (status < 200 || status >= 400) return `it answered with status ${status}`;
  return localPort === undefined ? undefined : findImpostor(host, stay, localPort);
}

/** The keeper runs it as a task of its own, which has no assignment and so dies with the agent. */
async function checkCommand(
  host: MoveHost,
  stay: HostStay,
  argv: string[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const { site, keeper } = host;
  const { assignment } = stay;
  const { work } = assignment.spec;
  const check: CommandWork =
    work.kind === "command"
      ? { kind: "command", argv, env: work.env, workdir: work.workdir }
      : { kind: "command", argv, env: {}, workdir: { path: "/", optional: false } };
  const key = `${stay.key}-check${randomBytes(4).toString("hex")}`;
  const { env, ...launch } = commandLaunch(site, stay.key, assignment, check);
  const own = basicLaunch(site, key, assignment).terms;
  const terms = { ...own, folders: [], isBackground: false, outputCapBytes: CHECK_OUTPUT_CAP_BYTES };
  const { exitCode, detail } = await new Promise<Ending>((resolve) => {
    keeper.watch(key, resolve);
    keeper.send({ type: "launch", key, launch: { ...launch, terms, env: { ...env, [MARK_VARIABLE]: own.mark } } });
    signal.onabort = () => keeper.send({ type: "stop", key, cause: "timed-out", graceMs: 0, signal: false });
  });
  attempt(() => rmSync(site.layout.record(key)));
  host.chore(`remove the output of ${key}`, removeTree(site.layout.output(key)));
  if (exitCode === 0) return undefined;
  signal.throwIfAborted();
  return detail ?? `its check exited with ${exitCode}`;
}

/** What is wrong with the stay, by its job's health check, if anything. */
export async function findHealthProblem(host: MoveHost, stay: HostStay | undefined): Promise<string | undefined> {
  if (!stay || stay.exit || stay.halt || stay.throttledToMillis === 0) return "it is not running";
  const { health } = stay.assignment.spec;
  if (!health) return undefined;
  const signal = AbortSignal.timeout(Math.min(Math.ceil(health.everyMs), 2 ** 31 - 1));
  try {
    if (health.url !== undefined) return await checkUrl(host, stay, health.url, signal);
    return health.argv && (await checkCommand(host, stay, health.argv, signal));
  } catch (error) {
    if (signal.aborted) return `its check took more than ${formatDuration(health.everyMs)}`;
    // When every address of a name refuses, the error has no message.
    return messageOf(error) || "it cannot be reached";
  }
}
