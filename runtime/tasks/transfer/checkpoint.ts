import { createHash } from "node:crypto";
import { renameSync } from "node:fs";
import { z } from "zod";
import type { VisibleState } from "../../../policy/learned-cost.ts";
import { errorCodeOf } from "../../private-files.ts";
import { attempt, isFolder, removeTree } from "../host/files.ts";
import type { HostTask } from "../runners/host-task.ts";
import type { KeeperHost } from "../runners/keeper-host.ts";
import type { Unpacker } from "./archive.ts";
import type { Receiver } from "./arrivals.ts";
import { BULK_MESSAGE_BYTES } from "./bulk.ts";
import { sizeOfFolder, wholeSizeOfFolder } from "./folder-size.ts";
import type { SavedState, Transport } from "./transport.ts";

const CHUNK_BYTES = BULK_MESSAGE_BYTES / 2;
/** A folder's size is reused for this many times as long as it took to find. */
const REUSE = { factor: 200, maxMs: 5_000 };

/** The last one has the checksum of the whole archive. */
const chunkSchema = z.object({ data: z.instanceof(Uint8Array), sha256: z.string().optional() });

type Archive = typeof import("./archive.ts");

let loadedArchive: Promise<Archive> | undefined;

/** Most agents never carry a checkpoint, and need not load a tar library. Those that do, warm it up before any halt. */
function loadArchive(host: KeeperHost): Promise<Archive> {
  loadedArchive ??= import("./archive.ts").then(async (archive) => {
    // Named as a stay's, so that the next agent removes it if this one dies.
    const folder = host.context.layout.checkpointFolder("warmup.0.0.0");
    // A fault of the disk will show in the move itself.
    await archive.warmUp(folder).catch(() => {});
    await removeTree(folder).catch(() => {});
    return archive;
  });
  return loadedArchive;
}

/** Makes `folder` the task's own checkpoint folder. */
function moveInto(host: KeeperHost, folder: string, task: HostTask): undefined {
  const own = host.context.layout.checkpointFolder(task.key);
  task.folders = [own];
  try {
    renameSync(folder, own);
  } catch (error) {
    // It is missing only if the task removed it.
    if (errorCodeOf(error) !== "ENOENT") throw error;
  }
}

function expectCheckpoint(host: KeeperHost, key: string): Receiver & SavedState {
  const folder = host.context.layout.checkpointFolder(key);
  const hash = createHash("sha256");
  let unpacking: Promise<Unpacker> | undefined;
  let state: "open" | "complete" | "abandoned" = "open";
  const abandon = (): undefined => {
    state = "abandoned";
    const stopped = Promise.resolve(unpacking).then((unpacker) => unpacker?.abort());
    host.chore(
      `remove ${folder}`,
      stopped.then(() => removeTree(folder)),
    );
  };
  return {
    answer: async (request) => {
      const { data, sha256 } = chunkSchema.parse(request);
      if (state !== "open") throw new Error("it takes no more of this checkpoint");
      unpacking ??= loadArchive(host).then(({ Unpacker }) => new Unpacker(folder, host.context.user));
      const unpacker = await unpacking;
      hash.update(data);
      await unpacker.write(data);
      if (sha256 === undefined) return;
      if (sha256 !== hash.digest("hex")) throw new Error("the checkpoint was damaged on its way");
      await unpacker.finish();
      state = "complete";
    },
    // If nothing complete has arrived, the task starts afresh.
    restore: (task) => (state === "complete" ? moveInto(host, folder, task) : abandon()),
    abandon,
  };
}

function watchFolder(folder: string): () => VisibleState {
  let state: VisibleState = {};
  let staleAtMs = 0;
  return () => {
    const nowMs = performance.now();
    if (nowMs < staleAtMs) return state;
    const { bytes, entries, isPartial } = sizeOfFolder(folder);
    state = entries > 0 ? { checkpointBytes: bytes, isPartial } : {};
    staleAtMs = nowMs + Math.min(REUSE.maxMs, REUSE.factor * (performance.now() - nowMs));
    return state;
  };
}

/** The task saves its state and exits; its checkpoint folder travels, and it starts again from that. */
export function checkpointTransport(host: KeeperHost): Transport {
  const { layout, user } = host.context;
  return {
    expect: (key) => expectCheckpoint(host, key),
    watch: (task) => watchFolder(layout.checkpointFolder(task.key)),
    send: async ({ task, signal, ask, progressed }) => {
      // The empty chunk has the target get ready while the task still runs.
      const [{ packFolder }] = await Promise.all([loadArchive(host), ask({ data: Buffer.alloc(0) })]);
      signal.throwIfAborted();
      progressed({ phase: "stopping", sentBytes: 0 });
      const haltedAtMs = performance.now();
      // Without the mark, which a full disk may refuse, the stay is lost with its agent.
      attempt(() => task.setResumable(true));
      await task.halt();
      const folder = layout.checkpointFolder(task.key);
      const sendingFromMs = performance.now();
      const { bytes: totalBytes, entries } = await wholeSizeOfFolder(folder);
      progressed({ phase: "sending", sentBytes: 0, totalBytes });
      const hash = createHash("sha256");
      let bytes = 0;
      let unsent = Buffer.alloc(0);
      for await (const piece of isFolder(folder) ? packFolder(folder, user) : []) {
        hash.update(piece);
        bytes += piece.length;
        unsent = Buffer.concat([unsent, piece]);
        for (; unsent.length >= CHUNK_BYTES; unsent = unsent.subarray(CHUNK_BYTES)) {
          await ask({ data: unsent.subarray(0, CHUNK_BYTES) });
          progressed({ phase: "sending", sentBytes: bytes - unsent.length + CHUNK_BYTES, totalBytes });
        }
      }
      await ask({ data: unsent, sha256: hash.digest("hex") });
      // From here on the target may start it. A copy here would soon be superseded, but not every job allows one.
      if (task.stay.assignment.spec.onDisconnect !== "replace") task.setResumable(false);
      const nowMs = performance.now();
      // With small files the disks set the pace.
      const isPacedBySource = bytes < entries * CHUNK_BYTES;
      return { bytes, downtimeMs: nowMs - haltedAtMs, sendingMs: nowMs - sendingFromMs, isPacedBySource };
    },
    takeState: (halted) => {
      const folder = layout.checkpointFolder(halted.key);
      halted.folders = halted.folders.filter((each) => each !== folder);
      return { restore: (task) => moveInto(host, folder, task), abandon: () => host.removeLater(folder) };
    },
  };
}
