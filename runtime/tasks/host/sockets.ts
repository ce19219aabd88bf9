import { once } from "node:events";
import { closeSync, openSync, rmSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { basename, dirname } from "node:path";
import { errorCodeOf } from "../../private-files.ts";
import { attempt } from "./files.ts";

const MAX_SOCKET_PATH_BYTES = 100;

/** A socket's path is cut off at about 100 bytes, so a longer one is reached through its open folder. */
function shorten(path: string): { readonly path: string; release(): void } {
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return { path, release: () => {} };
  if (process.platform !== "linux") {
    throw new Error(`${path} is too long for a socket on this system: use a shorter HAGGLE_HOME or state folder`);
  }
  const folder = openSync(dirname(path), "r");
  return { path: `/proc/self/fd/${folder}/${basename(path)}`, release: () => closeSync(folder) };
}

/** Undefined if nobody listens there. A later error shows as the socket's `close`. */
export async function connectIfServed(path: string): Promise<Socket | undefined> {
  const short = attempt(() => shorten(path));
  if (!short) return undefined;
  try {
    const socket = connect(short.path).on("error", () => {});
    await once(socket, "connect");
    return socket;
  } catch (error) {
    if (["ENOENT", "ECONNREFUSED", "ECONNRESET", "ENOTSOCK"].includes(errorCodeOf(error) ?? "")) return undefined;
    throw error;
  } finally {
    short.release();
  }
}

/**
 * Listens at `path`, unless a living process already does, and gives the way to stop. This is a lock that the
 * kernel frees when its holder dies. It does not keep the process alive.
 */
export async function claimSocket(path: string, accept: (socket: Socket) => void): Promise<(() => void) | undefined> {
  const holder = await connectIfServed(path);
  if (holder) return void holder.destroy();
  rmSync(path, { force: true });
  const short = shorten(path);
  const server = createServer((socket) => accept(socket.on("error", () => {})));
  try {
    await once(server.listen(short.path).unref(), "listening");
  } catch (error) {
    short.release();
    if (errorCodeOf(error) === "EADDRINUSE") return undefined;
    throw error;
  }
  return () => {
    if (!server.listening) return;
    server.close();
    short.release();
  };
}

/** Unlike `readline`, this drops a last line that was cut off, and delivers nothing after `destroy`. */
export function onLines(stream: Socket, receive: (line: string) => void): void {
  let partial = "";
  stream.setEncoding("utf8").on("data", (text: string) => {
    const lines = (partial + text).split("\n");
    partial = lines.pop() ?? "";
    for (const line of lines) if (!stream.destroyed) receive(line);
  });
}

/** Lines that are sent in one go share a write, and wake their reader once. */
export function sendLine(socket: Socket, message: object): void {
  if (socket.writableCorked === 0) {
    socket.cork();
    process.nextTick(() => socket.uncork());
  }
  socket.write(`${JSON.stringify(message)}\n`);
}
