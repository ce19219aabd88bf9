import { existsSync } from "node:fs";
import { statfs } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../../agents/ports.ts";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { MEBIBYTE } from "../../protocol/units.ts";
import { type Access, type Credentials, newCredentials, readCredentials, writeCredentials } from "../credentials.ts";
import { type Endpoint, endpointOf } from "../endpoint.ts";
import { recordedCredentialsPath } from "../home.ts";
import { OUT_OF_SPACE } from "../nats/disk-health.ts";
import { writePrivateFile } from "../private-files.ts";
import { formatServerConfig } from "../server/config.ts";
import { PortInUseError, type ServerProcess, startServerProcess } from "../server/process.ts";
import { diskBytesAt } from "../server/store-size.ts";

const LOOPBACK = "127.0.0.1";
const RESTART_MS = 1_000;
const ENOUGH_ROOM_BYTES = 8 * MEBIBYTE;

/** The keys of the last start, so that agents and clients which outlived it get in again. */
function keptCredentials(home: string, access: Access): Credentials {
  const path = recordedCredentialsPath(home, access);
  if (!existsSync(path)) return newCredentials(access, []);
  const kept = readCredentials(path);
  if ("servers" in kept && kept.access === access && kept.authority === undefined) return kept;
  throw new ClusterError(
    `${path} belongs to another cluster. Move it away, or give "haggle dev" a HAGGLE_HOME of its own.`,
  );
}

/** The NATS server of `dev`. It is started again if it dies. */
export class DevServer {
  private readonly credentials: Record<Access, Credentials>;
  private readonly storeDir: string;
  private running: ServerProcess | undefined;
  private supervising: Promise<void> | undefined;
  private awaitingRoom: Promise<void> | undefined;
  private isStopping = false;

  constructor(
    private readonly binary: string,
    private readonly home: string,
    private readonly log: Log,
  ) {
    this.storeDir = join(home, "dev", "nats");
    const kept = (access: Access): Credentials => keptCredentials(home, access);
    this.credentials = { agent: kept("agent"), submitter: kept("submitter"), viewer: kept("viewer") };
  }

  /** With port 0, the last start's port if it is free, and otherwise any. Gives the agents' endpoint. */
  async start(port: number): Promise<Endpoint> {
    const lastPort = Number(this.credentials.agent.servers[0]?.split(":").at(-1)) || 0;
    const running = await this.launch(port || lastPort).catch((error) => {
      if (!(error instanceof PortInUseError)) throw error;
      if (port === 0) return this.launch(0);
      throw new ClusterError(`port ${port} is in use. Choose another with --port; --port 0 picks a free one.`);
    });
    this.supervising = this.supervise(running);
    for (const credentials of Object.values(this.credentials))
      credentials.servers = [`nats://${LOOPBACK}:${running.port}`];
    return endpointOf(this.credentials.agent);
  }

  /** Lets other commands find the cluster. */
  record(): void {
    for (const credentials of Object.values(this.credentials)) {
      writeCredentials(recordedCredentialsPath(this.home, credentials.access), credentials);
    }
  }

  async stop(): Promise<void> {
    this.isStopping = true;
    await this.running?.stop();
    await this.supervising;
  }

  private async launch(port: number): Promise<ServerProcess> {
    const { agent, submitter, viewer } = this.credentials;
    const users = { agent: agent.user, submitter: submitter.user, viewer: viewer.user };
    const store = { storeDir: this.storeDir, storeBytes: diskBytesAt(this.storeDir) };
    const path = join(this.home, "dev", "nats.conf");
    writePrivateFile(path, formatServerConfig({ name: "haggle-dev", host: LOOPBACK, port, ...store, users }));
    this.running = await startServerProcess(this.binary, path, (line) => this.noteTrouble(line));
    if (this.isStopping) await this.running.stop();
    return this.running;
  }

  private noteTrouble(line: string): void {
    if (!OUT_OF_SPACE.test(line)) this.log.warn(`NATS server: ${line}`);
    else this.awaitingRoom ??= this.restartWhenThereIsRoom();
  }

  /** A server that has run out of disk takes no more writes until it is restarted. */
  private async restartWhenThereIsRoom(): Promise<void> {
    this.log.error(`the disk of ${this.storeDir} is full: new jobs are refused until there is room again`);
    const freeBytes = (): Promise<number> =>
      statfs(this.storeDir).then(
        ({ bavail, bsize }) => bavail * bsize,
        () => 0,
      );
    do await sleep(RESTART_MS);
    while (!this.isStopping && (await freeBytes()) < ENOUGH_ROOM_BYTES);
    await this.running?.stop();
    this.awaitingRoom = undefined;
  }

  private async supervise({ port }: ServerProcess): Promise<void> {
    for (await this.running?.exited; !this.isStopping; await this.running?.exited) {
      this.log.warn("the NATS server is down; starting it again");
      await sleep(RESTART_MS);
      await this.launch(port).catch((error) => this.log.error(messageOf(error)));
    }
  }
}
