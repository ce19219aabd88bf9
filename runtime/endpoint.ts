import { existsSync } from "node:fs";
import { unescape as decodePercents } from "node:querystring";
import { type Authenticator, tokenAuthenticator, usernamePasswordAuthenticator } from "@nats-io/transport-node";
import { ClusterError, InputError } from "../protocol/errors.ts";
import {
  type Access,
  authenticatorOf,
  type Credentials,
  type NatsCredentials,
  readCredentials,
} from "./credentials.ts";
import { haggleHome, recordedCredentialsPath } from "./home.ts";

export interface EndpointOptions {
  /** One NATS URL, or several with commas between them. */
  readonly server?: string;
  /** The path of a credentials file. */
  readonly creds?: string;
}

/** Where a cluster is, and how to get in. */
export interface Endpoint {
  /** URLs with no password in them, so they can be shown. */
  readonly servers: readonly string[];
  readonly authenticator?: Authenticator;
  readonly access?: Access;
  readonly authority?: string;
  /** Set if nobody named this cluster: the HAGGLE_HOME that records it. */
  readonly recordedIn?: string;
}

export const HOW_TO_START =
  'Start one on this machine with "haggle dev", or name one with --server and --creds (or HAGGLE_SERVER and HAGGLE_CREDS).';

const NO_CREDENTIALS_IN_TASK =
  "this task has no credentials for its cluster, as tasks get none by default. Put a credentials file where the task " +
  "can read it, and name it with --creds, or with HAGGLE_CREDS in the job's env.";

const DEFAULT_PORT = "4222";

function parseServer(text: string, origin: string): URL {
  const written = text.includes("://") ? text : `nats://${text}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (url && ["nats:", "tls:"].includes(url.protocol) && url.hostname !== "" && url.pathname.length <= 1) return url;
  throw new InputError(`${origin}: ${JSON.stringify(text.replace(/[^/]*@/, ""))} is not a URL like nats://host:4222`);
}

function authenticatorIn({ username, password }: URL): Authenticator | undefined {
  if (username === "") return undefined;
  if (password === "") return tokenAuthenticator(decodePercents(username));
  return usernamePasswordAuthenticator(decodePercents(username), decodePercents(password));
}

/** `server` overrides the servers that the credentials name. `origin` is what messages call it. */
export function endpointOf(
  credentials: Credentials | NatsCredentials | undefined,
  server?: string,
  origin = "--server",
): Endpoint {
  const own = credentials && "servers" in credentials ? credentials : undefined;
  const urls = (server?.split(",") ?? own?.servers ?? []).map((text) =>
    parseServer(text.trim(), server === undefined ? "the credentials file" : origin),
  );
  if (urls[0] === undefined) throw new InputError("these credentials name no server, so --server is needed too");
  return {
    servers: urls.map(({ protocol, hostname, port }) => `${protocol}//${hostname}:${port || DEFAULT_PORT}`),
    authenticator: credentials ? authenticatorOf(credentials) : authenticatorIn(urls[0]),
    access: own?.access,
    authority: own?.authority,
  };
}

/** From the options, else HAGGLE_SERVER and HAGGLE_CREDS, else the cluster recorded in HAGGLE_HOME. */
export function resolveEndpoint(options: EndpointOptions = {}, access: Access = "submitter"): Endpoint {
  const server = options.server || process.env.HAGGLE_SERVER || undefined;
  const creds = options.creds || process.env.HAGGLE_CREDS || undefined;
  // The command line fills its option from the variable.
  const origin = server === process.env.HAGGLE_SERVER ? "HAGGLE_SERVER" : "--server";
  if (server || creds) return endpointOf(creds ? readCredentials(creds) : undefined, server, origin);
  const home = haggleHome();
  const sufficient: Access[] = access === "viewer" ? [access, "submitter"] : [access];
  const path = sufficient.map((each) => recordedCredentialsPath(home, each)).find((each) => existsSync(each));
  if (!path) {
    throw new ClusterError(process.env.HAGGLE_JOB ? NO_CREDENTIALS_IN_TASK : `no cluster is running. ${HOW_TO_START}`);
  }
  return { ...endpointOf(readCredentials(path)), recordedIn: home };
}
