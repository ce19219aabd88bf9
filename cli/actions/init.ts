import { printable } from "../../client/text.ts";
import { InputError } from "../../protocol/errors.ts";
import { formatBytes, MEBIBYTE, parseBytes } from "../../protocol/units.ts";
import { initCluster, parseServerAddress } from "../../runtime/server/init.ts";
import { upgradeServerConfig } from "../../runtime/server/upgrade.ts";
import { parseFlag } from "../flags.ts";
import { print } from "../output/print.ts";

const MIN_STORE_BYTES = 16 * MEBIBYTE;

interface InitFlags {
  readonly host?: readonly string[];
  readonly storeDir: string;
  readonly storeSize?: string;
  readonly upgrade?: boolean;
}

function parseStoreSize(text: string): number {
  const bytes = parseBytes(text);
  if (bytes < MIN_STORE_BYTES) throw new InputError(`must be at least ${formatBytes(MIN_STORE_BYTES)}, as in 20Gi`);
  return bytes;
}

function forShell(path: string): string {
  return printable(/^[\w./@:+,=][\w./@:+,=-]*$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);
}

function upgrade(folder: string, storeBytes: number | undefined): void {
  const { path, changes } = upgradeServerConfig(folder, storeBytes);
  if (changes.length === 0) print(`${printable(path)} is up to date.`);
  else
    print(
      `Changed ${printable(path)}: ${changes.join(", and ")}.\nRestart this NATS server. Of three, restart one at a time.`,
    );
}

export function init(folder: string | undefined, flags: InitFlags): void {
  const storeBytes = parseFlag("--store-size", flags.storeSize, parseStoreSize);
  if (flags.upgrade) upgrade(folder ?? ".", storeBytes);
  else create(folder ?? "haggle-cluster", flags, storeBytes);
}

function create(folder: string, flags: InitFlags, storeBytes: number | undefined): void {
  const hosts = (flags.host ?? ["localhost"]).flatMap((list) => list.split(","));
  const servers = hosts.map((host) => parseFlag("--host", host, parseServerAddress));
  const { serverFolders, credentials } = initCluster(folder, servers, flags.storeDir, storeBytes);
  const starts = serverFolders.map(
    (path, index) => `  cd ${forShell(path)} && nats-server --config nats.conf    # on ${servers[index]?.host}`,
  );
  const agent = `--creds ${forShell(credentials.agent)}`;
  print(`Wrote ${printable(folder)}. Copy each machine only what it needs, and keep the files secret.

1. Start ${servers.length === 1 ? "the NATS server from its folder" : "each NATS server from its own folder"}:
${starts.join("\n")}

2. Start the masters and a broker, on one machine or for safety on two, and a node on every machine that runs tasks:
  haggle agent --role global-master,local-master,broker ${agent}
  haggle agent --role node ${agent}

3. Submit work, or only watch it:
  haggle run --creds ${forShell(credentials.submitter)} -- hostname
  haggle nodes --creds ${forShell(credentials.viewer)}`);
}
