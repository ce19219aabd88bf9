import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { createServer } from "node:net";
import { join } from "node:path";
import { resolveEndpoint } from "../../runtime/endpoint.ts";
import { NatsBus } from "../../runtime/nats/bus.ts";
import { JetStreamLedger } from "../../runtime/nats/ledger.ts";
import { Link } from "../../runtime/nats/link.ts";
import { keepStreams } from "../../runtime/nats/streams.ts";
import { findNatsServer } from "../../runtime/server/find.ts";
import { initCluster } from "../../runtime/server/init.ts";
import { Running, TestCluster } from "./cluster.ts";

export const hasOpenssl = spawnSync("openssl", ["version"]).status === 0;

const handedOut = new Set();

/** From below the range that the kernel hands out, so that it stays free while its server restarts. */
export async function freePort() {
  const port = randomInt(10_000, 32_000);
  if (handedOut.has(port)) return freePort();
  handedOut.add(port);
  const server = createServer();
  const isFree = await new Promise((resolve) => {
    server.on("error", () => resolve(false)).listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
  return isFree ? port : freePort();
}

/** NATS servers as `haggle init` sets them up, with no agents yet. Commands run as a submitter. */
export class SecureCluster extends TestCluster {
  servers = [];
  links = [];

  static async start({ servers = 1, ...options } = {}) {
    const cluster = new SecureCluster();
    await cluster.init(servers, options);
    await Promise.all(Array.from({ length: servers }, (_, index) => cluster.startServer(index)));
    return cluster;
  }

  async init(count, { storeDir = "data" } = {}) {
    this.addresses = [];
    while (this.addresses.length < count) {
      this.addresses.push({ host: "127.0.0.1", port: await freePort(), routePort: await freePort() });
    }
    this.files = initCluster(join(this.folder, "init"), this.addresses, storeDir);
    this.options = { creds: this.files.credentials.submitter };
    this.env.HAGGLE_CREDS = this.options.creds;
  }

  async startServer(index = 0) {
    const argv = [await findNatsServer(console.error), "--config", "nats.conf"];
    const server = new Running(argv, { cwd: this.files.serverFolders[index], env: this.env });
    this.started.push(server);
    this.servers[index] = server;
    await server.printed(/Server is ready/);
  }

  spawnAgent(args, options) {
    return super.spawnAgent([...args, "--creds", this.files.credentials.agent], options);
  }

  /** The real ports, in the test's own process. */
  async connect(access, { log, server } = {}) {
    const link = await Link.open(resolveEndpoint({ creds: this.files.credentials[access], server }), access, log);
    this.links.push(link);
    return { link, bus: new NatsBus(link), ledger: new JetStreamLedger(link) };
  }

  /** What a master's process does at its start. */
  async makeStreams() {
    const ports = await this.connect("agent");
    await keepStreams(ports.link, 3_600_000).made;
    return ports;
  }

  async stop() {
    await Promise.all(this.links.map((link) => link.close()));
    await super.stop();
  }
}
