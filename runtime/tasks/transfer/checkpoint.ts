import { createHash } from "node:crypto";
import { renameSync } from "node:fs";
import { z } from "zod";
import { messageOf } from "../../../protocol/errors.ts";
import { errorCodeOf } from "../../private-files.ts";
import { attempt, isFolder, removeTree } from "../host/files.ts";
import type { HostStay } from "../host-stay.ts";
import type { Unpacker } from "./archive.ts";
import { BULK_MESSAGE_BYTES } from "./bulk.ts";
import type { Arrival, MoveHost, Transport } from "./transport.ts";

const CHUNK_BYTES = BULK_MESSAGE_BYTES / 2;

/** The last one has the checksum of the whole archive. */
const chunkSchema = z.object({ data: z.instanceof(Uint8Array), sha256: z.string().optional() });

/** Most agents never carry a checkpoint, and need not load a tar library. */
const loadArchive = (): Promise<typeof import("./archive.ts")> => import("./archive.ts");

function launchWith(host: MoveHost, folder: string, stay: HostStay): void {
  const own = host.site.layout.checkpointFolder(stay.key);
  stay.folders = [own];
  try {
    renameSync(folder, own);
  } catch (error) {
    // It is missing only if the task removed it.
    if (errorCodeOf(error) !== "ENOENT") {
      stay.folders = [folder];
      host.keeper.failStart(stay.key, messageOf(error));
      return;
    }
  }
  host.launch(stay);
}

function expectCheckpoint(host: MoveHost, key: string): Arrival {
  const folder = host.site.layout.checkpointFolder(key);
  const hash = createHash("sha256");
  let unpacking: Promise<Unpacker> | undefined;
  let state: "open" | "complete" | "abandoned" = "open";
  return {
    answer: async (request) => {
      const { data, sha256 } = chunkSchema.parse(request);
      if (state !== "open") throw new Error("it takes no more of this checkpoint");
      unpacking ??= loadArchive().then(({ Unpacker }) => new Unpacker(folder, host.site.user));
      const unpacker = await unpacking;
      hash.update(data);
      await unpacker.write(data);
      if (sha256 === undefined) return;
      if (sha256 !== hash.digest("hex")) throw new Error("the checkpoint was damaged on its way");
      await unpacker.finish();
      state = "complete";
    },
    start: (stay) => {
      if (state === "complete") launchWith(host, folder, stay);
      return state === "complete";
    },
    abandon: () => {
      state = "abandoned";
      const stopped = Promise.resolve(unpacking).then((unpacker) => unpacker?.abort());
      host.chore(
        `remove ${folder}`,
        stopped.then(() => removeTree(folder)),
      );
    },
  };
}

/** The task saves its state and exits; its checkpoint folder travels, and it starts again from that. */
export function checkpointMover(host: MoveHost): Transport {
  const { layout, user } = host.site;
  return {
    expect: (_assignment, key) => expectCheckpoint(host, key),
    send: async ({ stay, ask }) => {
      const { packFolder } = await loadArchive();
      const haltedAtMs = performance.now();
      // Without the mark, which a full disk may refuse, the stay is lost with its agent.
      attempt(() => host.setResumable(stay, true));
      await host.halt(stay);
      const folder = layout.checkpointFolder(stay.key);
      const hash = createHash("sha256");
      let bytes = 0;
      let unsent = Buffer.alloc(0);
      for await (const piece of isFolder(folder) ? packFolder(folder, user) : []) {
        hash.update(piece);
        bytes += piece.length;
        unsent = Buffer.concat([unsent, piece]);
        for (; unsent.length >= CHUNK_BYTES; unsent = unsent.subarray(CHUNK_BYTES)) {
          await ask({ data: unsent.subarray(0, CHUNK_BYTES) });
        }
      }
      await ask({ data: unsent, sha256: hash.digest("hex") });
      // From here on the target may start it. A copy here would soon be superseded, but not every job allows one.
      if (stay.isResumable && stay.assignment.spec.onDisconnect !== "replace") host.setResumable(stay, false);
      return { bytes, downtimeMs: performance.now() - haltedAtMs };
    },
    resume: (halted, next) => launchWith(host, layout.checkpointFolder(halted.key), next),
  };
}
