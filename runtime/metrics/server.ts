import { once } from "node:events";
import { createServer, type IncomingMessage, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { errorCodeOf, toJsonText } from "../private-files.ts";
import { DEFAULT_METRICS_ADDRESS, type ListenAddress, type MetricsSetting } from "./address.ts";
import type { ProcessMonitor } from "./monitor.ts";

const MAX_CONNECTIONS = 64;
const SILENCE_MS = 30_000;

export interface MetricsServer {
  /** Absent if it is turned off. */
  readonly url?: string;
  close(): void;
}

type Answer = readonly [status: number, contentType: string, body: string];

const plain = (status: number, text: string): Answer => [status, "text/plain; charset=utf-8", `${text}\n`];

async function answer(monitor: ProcessMonitor, { method, url = "" }: IncomingMessage): Promise<Answer> {
  if (method !== "GET" && method !== "HEAD") return plain(405, "Only GET and HEAD work here.");
  const [path] = url.split("?");
  if (path === "/metrics") return [200, monitor.contentType, await monitor.scrape()];
  if (path !== "/health") return plain(404, "This Haggle agent serves /metrics and /health.");
  const health = monitor.health();
  return [health.ready ? 200 : 503, "application/json", toJsonText(health)];
}

async function listen(server: Server, address: ListenAddress | undefined): Promise<void> {
  const { host, port } = address ?? DEFAULT_METRICS_ADDRESS;
  try {
    await once(server.listen({ host, port }), "listening");
  } catch (error) {
    const isTaken = errorCodeOf(error) === "EADDRINUSE";
    // Several agents may share a machine, and none of them asked for this port.
    if (isTaken && !address) return listen(server, { host, port: 0 });
    const cause = isTaken ? "the port is in use" : messageOf(error);
    throw new ClusterError(
      `cannot serve metrics on ${host}:${port}: ${cause}. Give --metrics another address, or off.`,
    );
  }
}

/** Without an address it takes the usual port on loopback, or else any free one. */
export async function serveMetrics(
  monitor: ProcessMonitor,
  address: MetricsSetting | undefined,
): Promise<MetricsServer> {
  if (address === "off") return { close: () => {} };
  const server = createServer(async (request, response) => {
    const [status, type, body] = await answer(monitor, request).catch((error) => plain(500, messageOf(error)));
    response.writeHead(status, { "content-type": type, "cache-control": "no-store", allow: "GET, HEAD" }).end(body);
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(SILENCE_MS);
  await listen(server, address);
  const { address: host, family, port } = server.address() as AddressInfo;
  return {
    url: `http://${family === "IPv6" ? `[${host}]` : host}:${port}/metrics`,
    close: () => server.close().closeAllConnections(),
  };
}
