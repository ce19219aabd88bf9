import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { hostname } from "node:os";
import { join, resolve } from "node:path";
import { ClusterError, InputError, messageOf } from "../../protocol/errors.ts";
import { ACCESS_LEVELS, type Access, type Credentials, newCredentials } from "../credentials.ts";
import { toJsonText, writePrivateFile } from "../private-files.ts";
import { issueCertificates } from "./certificates.ts";
import { formatServerConfig } from "./config.ts";
import { diskBytesAt, UNKNOWN_DISK_BYTES } from "./store-size.ts";

const CLIENT_PORT = 4222;
const ROUTE_PORT_OFFSET = 2000;
const LAST_PORT = 65_535;

export interface ServerAddress {
  readonly host: string;
  readonly port: number;
  /** Where the other servers connect. */
  readonly routePort: number;
}

/** `HOST`, `HOST:PORT` or `HOST:PORT:ROUTE_PORT`, with an IPv6 address in brackets. */
export function parseServerAddress(text: string): ServerAddress {
  const [, name, bracketed = "", port = CLIENT_PORT, routePort] =
    /^(?:(\w(?:[\w.-]{0,251}\w)?)|\[([\da-f:.]+)\])(?::(\d+))?(?::(\d+))?$/i.exec(text.trim()) ?? [];
  const host = name?.toLowerCase() ?? (isIP(bracketed) ? bracketed : undefined);
  const ports = {
    port: Number(port),
    routePort: Number(routePort ?? ((Number(port) + ROUTE_PORT_OFFSET - 1) % LAST_PORT) + 1),
  };
  if (host && Object.values(ports).every((each) => each >= 1 && each <= LAST_PORT)) return { host, ...ports };
  throw new InputError(`${JSON.stringify(text)} is not a host like nats1.example.org, 192.0.2.1:4222 or [::1]`);
}

const withPort = (host: string, port: number): string => (isIP(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`);

/** A server that is named by a loopback address stays on it. Any other name may stand for any of its interfaces. */
function listenHost(host: string): string {
  if (host === "localhost") return "127.0.0.1";
  return host === "::1" || (isIP(host) && host.startsWith("127.")) ? host : "0.0.0.0";
}

function isThisMachine(host: string): boolean {
  return listenHost(host) !== "0.0.0.0" || host === hostname().toLowerCase();
}

function checkServers(servers: readonly ServerAddress[]): void {
  if (servers.length === 2)
    throw new InputError("--host: give one server or three, since two stop when either is lost");
  const used = servers.flatMap(({ host, port, routePort }) => [withPort(host, port), withPort(host, routePort)]);
  const repeated = used.find((address, index) => used.indexOf(address) < index);
  if (repeated) throw new InputError(`--host: ${repeated} is used twice`);
}

export interface ClusterFiles {
  /** Each holds `nats.conf` and what it names by relative paths, so it can be copied to its machine. */
  readonly serverFolders: readonly string[];
  readonly credentials: Readonly<Record<Access, string>>;
}

/** Writes all that a real cluster needs into `folder`. It replaces no file. `storeBytes` defaults to the disk's size. */
export function initCluster(
  folder: string,
  servers: readonly ServerAddress[],
  storeDir: string,
  storeBytes?: number,
): ClusterFiles {
  checkServers(servers);
  const { authority, servers: certificates } = issueCertificates(servers.map(({ host }) => host));
  const urls = servers.map(({ host, port }) => `tls://${withPort(host, port)}`);
  const perAccess = <T>(make: (access: Access) => T): Record<Access, T> => ({
    agent: make("agent"),
    submitter: make("submitter"),
    viewer: make("viewer"),
  });
  const secrets: Record<Access, Credentials> = perAccess((access) => newCredentials(access, urls, authority));
  const credentials = perAccess((access) => join(folder, `${access}.creds`));
  const files = new Map(ACCESS_LEVELS.map((access) => [credentials[access], toJsonText(secrets[access])]));

  const tls = { certificate: "server.pem", key: "server.key", authority: "authority.pem" };
  const serverFolders = servers.map((server, index) => {
    const name = `nats-${index + 1}`;
    const peers = servers.filter((other) => other !== server).map(({ host, routePort }) => withPort(host, routePort));
    const config = formatServerConfig({
      name,
      host: listenHost(server.host),
      port: server.port,
      storeDir,
      storeBytes:
        storeBytes ?? (isThisMachine(server.host) ? diskBytesAt(resolve(folder, name, storeDir)) : UNKNOWN_DISK_BYTES),
      users: perAccess((access) => secrets[access].user),
      tls,
      cluster:
        peers.length > 0 ? { port: server.routePort, self: withPort(server.host, server.routePort), peers } : undefined,
    });
    const { key = "", certificate = "" } = certificates[index] ?? {};
    const contents = {
      "nats.conf": config,
      [tls.key]: key,
      [tls.certificate]: certificate,
      [tls.authority]: authority,
    };
    for (const [file, text] of Object.entries(contents)) files.set(join(folder, name, file), text);
    return join(folder, name);
  });

  const taken = [...files.keys()].find((path) => existsSync(path));
  if (taken)
    throw new InputError(`${taken} exists, and replacing it would lock a cluster's users out. Choose another folder.`);
  try {
    for (const [path, text] of files) writePrivateFile(path, text);
  } catch (error) {
    throw new ClusterError(`cannot write to ${folder}: ${messageOf(error)}`);
  }
  return { serverFolders, credentials };
}
