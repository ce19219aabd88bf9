import { isIP } from "node:net";
import { serveDashboard } from "../../dashboard/server/serve.ts";
import { InputError } from "../../protocol/errors.ts";
import { parseInteger } from "../../protocol/spec/fields.ts";
import { quoted } from "../../protocol/units.ts";
import { listenForStop } from "../../runtime/stop-signal.ts";
import { parseFlag } from "../flags.ts";
import type { ClusterOptions } from "../options.ts";
import { notice, print } from "../output/print.ts";

interface DashboardFlags extends ClusterOptions {
  readonly port: string;
  readonly host: string;
  readonly allowHost?: readonly string[];
}

function parseAddress(text: string): string {
  if (text === "localhost" || isIP(text) !== 0) return text;
  throw new InputError(`${quoted(text)} is not an IP address like 127.0.0.1`);
}

function parseHostName(text: string): string {
  if (/^[\w.-]+$/.test(text)) return text;
  throw new InputError(`${quoted(text)} is not a host name like haggle.example.org, with no scheme or port`);
}

export function dashboard({ server, creds, port, host, allowHost = [] }: DashboardFlags): Promise<void> {
  return serveDashboard({
    server,
    creds,
    host: parseFlag("--host", host, parseAddress),
    port: parseFlag("--port", port, (text) => parseInteger(text, 0, 65_535)),
    allowedHosts: allowHost.map((name) => parseFlag("--allow-host", name, parseHostName)),
    signal: listenForStop().stop,
    onNotice: notice,
    onListening(url, isLoopback) {
      print(`The dashboard is ready at ${url}`);
      if (!isLoopback) notice("the page has no login: whoever can reach it sees the jobs' commands and output");
    },
  });
}
