import { printable } from "../../client/text.ts";
import { initCluster, parseServerAddress } from "../../runtime/server/init.ts";
import { parseFlag } from "../flags.ts";
import { print } from "../output/print.ts";

function forShell(path: string): string {
  return printable(/^[\w./@:+,=][\w./@:+,=-]*$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);
}

export function init(folder: string, flags: { readonly host?: readonly string[]; readonly storeDir: string }): void {
  const hosts = (flags.host ?? ["localhost"]).flatMap((list) => list.split(","));
  const servers = hosts.map((host) => parseFlag("--host", host, parseServerAddress));
  const { serverFolders, credentials } = initCluster(folder, servers, flags.storeDir);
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
