import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { ClusterError } from "../../protocol/errors.ts";

/**
 * The server has a process group of its own, so that Ctrl-C leaves it up until the agents have made their last writes.
 * A subshell holds the other end of a pipe from this process, and kills that group when the pipe closes. So the
 * server cannot outlive this process, however it dies.
 */
const DIE_WITH_PARENT = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) 2>/dev/null & exec "$@" </dev/null 3<&-';
const STOP_TIMEOUT_MS = 3_000;

export class PortInUseError extends ClusterError {}

export interface ServerProcess {
  readonly port: number;
  readonly exited: Promise<void>;
  stop(): Promise<void>;
}

/** Resolves when the server takes clients. `onTrouble` gets the errors that it logs from then on. */
export function startServerProcess(
  binary: string,
  configPath: string,
  onTrouble: (line: string) => void,
): Promise<ServerProcess> {
  const child = spawn("sh", ["-c", DIE_WITH_PARENT, "sh", binary, "--config", configPath], {
    detached: true,
    stdio: ["pipe", "ignore", "pipe"],
  });
  child.on("exit", () => child.stdin.destroy());
  const exited = new Promise<void>((resolve) => child.on("close", () => resolve()));
  const stop = async (): Promise<void> => {
    child.kill("SIGTERM");
    const timer = setTimeout(() => child.kill("SIGKILL"), STOP_TIMEOUT_MS);
    await exited;
    clearTimeout(timer);
  };

  return new Promise((resolve, reject) => {
    let port = 0;
    let isReady = false;
    let lastWords = "no reason given";
    createInterface({ input: child.stderr }).on("line", (line) => {
      const [, level = "ERR", text = line] = /\[(INF|WRN|ERR|FTL)\] (.*)/.exec(line) ?? [];
      port = Number(/^Listening for client connections on .*:(\d+)$/.exec(text)?.[1] ?? port);
      if (text === "Server is ready") {
        isReady = true;
        resolve({ port, exited, stop });
      } else if (level === "ERR" || level === "FTL") {
        lastWords = text;
        if (isReady) onTrouble(text);
      }
    });
    child.on("error", (error) => reject(new ClusterError(`cannot start the NATS server: ${error.message}`)));
    void exited.then(() => {
      const Failure = lastWords.includes("address already in use") ? PortInUseError : ClusterError;
      reject(new Failure(`the NATS server did not start: ${lastWords}`));
    });
  });
}
