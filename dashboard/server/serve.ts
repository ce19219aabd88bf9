import { once } from "node:events";
import { createServer } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { keyOf } from "../../client/files/check.ts";
import { ClusterError, InputError, messageOf } from "../../protocol/errors.ts";
import type { EndpointOptions } from "../../runtime/connection.ts";
import { whenAborted } from "../../runtime/stop-signal.ts";
import { livePage } from "../document.ts";
import { OverviewPoller } from "./overview-poller.ts";
import { answer } from "./routes.ts";

export interface DashboardOptions extends EndpointOptions {
  readonly host: string;
  readonly port: number;
  readonly allowedHosts: readonly string[];
  readonly signal: AbortSignal;
  onNotice(text: string): void;
  onListening(url: string, isLoopback: boolean): void;
}

function explain(error: unknown, { host, port }: DashboardOptions): Error {
  switch (keyOf(error, "code")) {
    case "EADDRINUSE":
      return new ClusterError(`port ${port} is in use; choose another with --port, or a free one with --port 0`);
    case "EADDRNOTAVAIL":
      return new InputError(`--host: ${host} is not an address of this machine`);
    default:
      return new ClusterError(`cannot listen on port ${port} of ${host}: ${messageOf(error)}`);
  }
}

/** Serves the dashboard until `signal` aborts. */
export async function serveDashboard(options: DashboardOptions): Promise<void> {
  const { server: servers, creds, signal } = options;
  const poller = new OverviewPoller({ server: servers, creds }, options.onNotice);
  const site = { poller, page: livePage(), allowedHosts: options.allowedHosts.map((name) => name.toLowerCase()) };
  await poller.connect();
  const server = createServer((request, response) => answer(site, request, response));
  await once(server.listen(options.port, options.host), "listening").catch((error) => {
    throw explain(error, options);
  });
  const { address, port } = server.address() as AddressInfo;
  const isLoopback = address === "::1" || address.startsWith("127.");
  options.onListening(`http://${isIPv6(address) ? `[${address}]` : address}:${port}/`, isLoopback);
  await Promise.race([poller.run(signal), whenAborted(signal)]);
  server.close().closeAllConnections();
}
