import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { isIP } from "node:net";
import { findJob } from "../../client/lookup.ts";
import { checkTaskIndex } from "../../client/watch.ts";
import { InputError, messageOf } from "../../protocol/errors.ts";
import { parseInteger } from "../../protocol/spec/fields.ts";
import type { Page } from "../document.ts";
import { type LogPiece, MAX_LISTED_JOBS } from "../views.ts";
import { followLog } from "./logs.ts";
import type { OverviewPoller } from "./overview-poller.ts";

const HEADERS = {
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
};

export interface RouteContext {
  readonly poller: OverviewPoller;
  readonly page: Page;
  /** Names by which the server may be called, besides `localhost` and addresses. In lower case. */
  readonly allowedHosts: readonly string[];
}

type Query = (poller: OverviewPoller, parameter: (name: string) => string) => unknown;

const QUERIES = new Map<string, Query>(
  Object.entries({
    "/api/status": ({ status }) => status,
    "/api/overview": ({ overview }) => overview ?? null,
    "/api/node": ({ reader }, get) => reader.describeNode(get("name")),
    "/api/jobs": ({ reader }, get) => reader.listJobs(parseInteger(get("limit"), 1, MAX_LISTED_JOBS)),
    "/api/job": ({ reader }, get) => reader.readJob(get("job"), parseInteger(get("task"), 0)),
  } satisfies Record<string, Query>),
);

/** Guards against DNS rebinding: another site can point its own name at this address, but cannot use these names. */
function isOwnHost(header: string | undefined, allowedHosts: readonly string[]): boolean {
  const [, bracketed, plain] = /^(?:\[([^\]]+)\]|([^:]+))(?::\d+)?$/.exec(header ?? "") ?? [];
  const host = (bracketed ?? plain ?? "").toLowerCase();
  return host === "localhost" || isIP(host) !== 0 || allowedHosts.includes(host);
}

function reply(response: ServerResponse, status: number, type: string, body: string, headers = {}): void {
  response.writeHead(status, { ...HEADERS, "content-type": `${type}; charset=utf-8`, ...headers }).end(body);
}

async function streamLog(
  { reader }: OverviewPoller,
  text: string,
  task: number,
  response: ServerResponse,
): Promise<void> {
  const closed = new AbortController();
  const { signal } = closed;
  response.on("close", () => closed.abort());
  const job = await findJob(reader.cluster, text);
  checkTaskIndex(job, task);
  response.writeHead(200, { ...HEADERS, "content-type": "application/x-ndjson" }).flushHeaders();
  const send = async (piece: LogPiece): Promise<void> => {
    if (!response.write(`${JSON.stringify(piece)}\n`)) await once(response, "drain", { signal });
  };
  await followLog(reader.cluster, job, task, signal, send);
  response.end();
}

async function route({ poller, page }: RouteContext, target: string, response: ServerResponse): Promise<void> {
  const [path = "", search] = target.split("?", 2);
  const parameters = new URLSearchParams(search);
  const get = (name: string): string => parameters.get(name) ?? "";
  if (path === "/healthz") return reply(response, 200, "text/plain", "ok\n");
  poller.noteRequest();
  if (path === "/") {
    const headers = { "content-security-policy": `${page.policy}; frame-ancestors 'none'` };
    return reply(response, 200, "text/html", page.html, headers);
  }
  if (path === "/api/log") return streamLog(poller, get("job"), parseInteger(get("task"), 0), response);
  const query = QUERIES.get(path);
  if (!query) return reply(response, 404, "text/plain", "there is no such page\n");
  reply(response, 200, "application/json", JSON.stringify(await query(poller, get)));
}

export function answer(
  site: RouteContext,
  { method, headers, url = "" }: IncomingMessage,
  response: ServerResponse,
): void {
  if (!isOwnHost(headers.host, site.allowedHosts)) {
    reply(response, 403, "text/plain", "the dashboard does not go by that name; --allow-host adds one\n");
  } else if (method !== "GET" && method !== "HEAD") {
    reply(response, 405, "text/plain", "the dashboard is read-only\n", { allow: "GET, HEAD" });
  } else {
    route(site, url, response).catch((error) => {
      // A stream that breaks off tells the page to ask again.
      if (response.headersSent) response.destroy();
      else reply(response, error instanceof InputError ? 400 : 503, "text/plain", `${messageOf(error)}\n`);
    });
  }
}
