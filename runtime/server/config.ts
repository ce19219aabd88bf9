import { CLIENT_LEDGER_PREFIXES, subjects } from "../../protocol/wire/subjects.ts";
import type { Access } from "../credentials.ts";
import { STORE_REPORT_SUBJECT } from "../nats/server-reports.ts";
import { streams } from "../nats/streams.ts";

interface CertificateFiles {
  readonly certificate: string;
  readonly key: string;
  readonly authority: string;
}

export interface ServerConfig {
  readonly name: string;
  readonly host: string;
  /** 0 picks a free one. */
  readonly port: number;
  readonly storeDir: string;
  /** The most that the server may store. */
  readonly storeBytes: number;
  /** The public key of each kind of user. */
  readonly users: Readonly<Record<Access, string>>;
  readonly tls?: CertificateFiles;
  /** This server and the others, as `host:port`. They know each other by their certificates. */
  readonly cluster?: { readonly port: number; readonly self: string; readonly peers: readonly string[] };
}

const getMessage = (stream: string): string => `${subjects.clientApi}.STREAM.MSG.GET.${stream}`;
const getInfo = (stream: string): string => `${subjects.clientApi}.STREAM.INFO.${stream}`;
const amongAgents = (subject: string): string => subject.replace(subjects.clientApi, () => "$JS.API");

// No client may create a consumer: it could aim one at any subject of the agents.
const VIEWER_SUBJECTS = [
  subjects.messagesFor("query"),
  ...[streams.work, streams.routine].map(getInfo),
  ...[streams.work, streams.routine, streams.output, streams.cluster].map(getMessage),
];
const SUBMITTER_SUBJECTS = [
  ...VIEWER_SUBJECTS,
  subjects.messagesFor("command"),
  ...CLIENT_LEDGER_PREFIXES.map(subjects.ledgerPrefix),
  getMessage(streams.inbox),
  subjects.devControl,
];

const HEALTH_REQUEST = quote("$SYS.REQ.SERVER.PING.HEALTHZ");
const HEALTH_IMPORT = `{ service: { account: SYSTEM, subject: ${HEALTH_REQUEST} }, to: ${quote(subjects.serverHealth)} }`;
const STORE_REQUEST = quote("$SYS.REQ.SERVER.PING.JSZ");
export const STORE_EXPORT = `{ service: ${STORE_REQUEST}, response_type: stream }`;
export const STORE_IMPORT = `{ service: { account: SYSTEM, subject: ${STORE_REQUEST} }, to: ${quote(STORE_REPORT_SUBJECT)} }`;

/** The server's reader knows `\xNN`, and not JSON's `\uNNNN`. */
function quote(text: string): string {
  const escaped = text.replace(/["\\]/g, "\\$&");
  return `"${escaped.replace(/[^ -\uffff]/g, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`)}"`;
}

/** The text of a value, whether it is written in double quotes, single quotes or none. */
export function unquote(written: string): string {
  if (!written.startsWith('"')) return written.replace(/^'(.*)'$/, "$1");
  return written
    .slice(1, -1)
    .replace(/\\(?:x(..)|(.))/g, (_, hex?: string, plain = "") =>
      hex ? String.fromCharCode(Number.parseInt(hex, 16)) : plain,
    );
}

export function storeLimitLines(bytes: number): string[] {
  return [
    "# Without it, each start sets the limit to 75% of what is free then, which may be less than the ledger holds.",
    `max_file_store: ${bytes}`,
  ];
}

function block(opening: string, lines: readonly string[], closing: string): string[] {
  return [opening, ...lines.map((line) => `  ${line}`), closing];
}

function hostAndPort(host: string, port: number): string {
  return quote(`${host.includes(":") ? `[${host}]` : host}:${port === 0 ? -1 : port}`);
}

function clientAccount(name: string, user: string, allowed: readonly string[]): string[] {
  const permissions = [
    ...block("publish: [", [...allowed, subjects.serverHealth].map(quote), "]"),
    `subscribe: [${quote(subjects.messagesFor("*"))}, "_INBOX.>"]`,
  ];
  const imports = [
    HEALTH_IMPORT,
    `{ stream: { account: AGENTS, subject: ${quote(subjects.messagesFor("answer"))} } }`,
    ...allowed.map(
      (subject) => `{ service: { account: AGENTS, subject: ${quote(amongAgents(subject))} }, to: ${quote(subject)} }`,
    ),
  ];
  const users = block("users: [{", [`nkey: ${user}`, ...block("permissions {", permissions, "}")], "}]");
  return block(`${name} {`, [...users, ...block("imports: [", imports, "]")], "}");
}

function accounts({ agent, submitter, viewer }: ServerConfig["users"]): string[] {
  const exports = [
    `{ stream: ${quote(subjects.messagesFor("answer"))} }`,
    ...SUBMITTER_SUBJECTS.map((subject) => `{ service: ${quote(amongAgents(subject))} }`),
  ];
  return [
    "# Permissions do not cover the subject that a request names for its reply. So each kind of client has an account",
    "# of its own, where its replies stay.",
    ...block(
      "accounts {",
      [
        ...block(
          "AGENTS {",
          [
            "jetstream: enabled",
            `users: [{ nkey: ${agent} }]`,
            ...block("exports: [", exports, "]"),
            `imports: [${STORE_IMPORT}, ${HEALTH_IMPORT}]`,
          ],
          "}",
        ),
        ...clientAccount("SUBMITTERS", submitter, SUBMITTER_SUBJECTS),
        ...clientAccount("VIEWERS", viewer, VIEWER_SUBJECTS),
        "# A server that has run out of disk says so only in its health report.",
        `SYSTEM { exports: [${STORE_EXPORT}, { service: ${HEALTH_REQUEST}, response_type: stream }] }`,
      ],
      "}",
    ),
    "system_account: SYSTEM",
  ];
}

function tlsBlock(files: CertificateFiles | undefined, ...more: string[]): string[] {
  if (!files) return [];
  const paths = { cert_file: files.certificate, key_file: files.key, ca_file: files.authority };
  const lines = Object.entries(paths).map(([key, path]) => `${key}: ${quote(path)}`);
  return block("tls {", [...lines, "timeout: 5", ...more], "}");
}

function clusterBlock({ host, tls, cluster }: ServerConfig): string[] {
  if (!cluster) return [];
  const routes = cluster.peers.map((peer) => quote(`nats-route://${peer}`));
  const lines = [
    "name: haggle",
    `listen: ${hostAndPort(host, cluster.port)}`,
    "# Otherwise its peers would also dial its IP address, which its certificate does not name.",
    `advertise: ${quote(cluster.self)}`,
    `routes: [${routes.join(", ")}]`,
  ];
  return block("cluster {", [...lines, ...tlsBlock(tls, "verify: true")], "}");
}

/** The text of a nats-server configuration file. `dev` and `init` grant the same rights. */
export function formatServerConfig(config: ServerConfig): string {
  const jetstream = [
    ...storeLimitLines(config.storeBytes),
    `store_dir: ${quote(config.storeDir)}`,
    "# A write is acknowledged only once it is on disk.",
    "sync_interval: always",
  ];
  const sections = [
    [
      `server_name: ${quote(config.name)}`,
      `listen: ${hostAndPort(config.host, config.port)}`,
      "# Haggle aims at 1 MB a message. The rest is for the rare one that cannot be split.",
      "max_payload: 8MB",
    ],
    block("jetstream {", jetstream, "}"),
    tlsBlock(config.tls),
    clusterBlock(config),
    accounts(config.users),
  ];
  return `${sections.flatMap((lines) => (lines.length > 0 ? [lines.join("\n")] : [])).join("\n\n")}\n`;
}
