import { randomUUID } from "node:crypto";
import { chmodSync, existsSync, lstatSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { z } from "zod";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { makeFolder, toJsonText, writePrivateFile } from "../private-files.ts";
import { readIfThere } from "./files.ts";
import { Layout, PASSABLE_FOLDER, PRIVATE_FOLDER, STATE_VERSION } from "./layout.ts";
import { claimSocket } from "./sockets.ts";
import { canReach, type TaskUser } from "./task-user.ts";

const savedSchema = z.object({
  version: z.number(),
  identity: z.uuid(),
  /** Shows when the folder was copied to another machine, as in a cloned VM image. */
  machineId: z.string(),
  drained: z.boolean(),
});
type Saved = z.infer<typeof savedSchema>;

function save(path: string, saved: Saved): void {
  writePrivateFile(path, toJsonText(saved));
}

function read(path: string): Saved {
  const text = readFileSync(path, "utf8");
  const version = Number(text.match(/"version":\s*(\d+)/)?.[1]);
  if (version > STATE_VERSION) throw new ClusterError(`${path} is from a newer Haggle (format ${version}): upgrade`);
  try {
    return savedSchema.parse(JSON.parse(text));
  } catch {
    throw new ClusterError(`${path} is damaged: remove it, and this node joins as a new machine`);
  }
}

function load(path: string): Saved {
  const machineId = readIfThere("/etc/machine-id")?.trim() ?? "";
  const found = existsSync(path) ? read(path) : undefined;
  if (found?.machineId === machineId) return found;
  const fresh = { version: STATE_VERSION, identity: randomUUID(), machineId, drained: found?.drained ?? false };
  save(path, fresh);
  return fresh;
}

/** A task user who cannot get into the node's folder, as under root's home, gets folders in /var/tmp. */
function layoutFor(stateDir: string, identity: string, user: TaskUser | undefined): Layout {
  const layout = new Layout(stateDir, user && !canReach(user, stateDir) ? `/var/tmp/haggle-${identity}` : undefined);
  makeFolder(layout.taskFolders);
  const found = lstatSync(layout.taskFolders);
  if (user && (!found.isDirectory() || found.uid !== process.getuid?.())) {
    throw new ClusterError(`${layout.taskFolders} belongs to another user: remove it`);
  }
  chmodSync(layout.taskFolders, user ? PASSABLE_FOLDER : PRIVATE_FOLDER);
  return layout;
}

/** A node's folder, held by one agent at a time. */
export class NodeState {
  private constructor(
    readonly layout: Layout,
    private saved: Saved,
    readonly close: () => void,
  ) {}

  static async open(folder: string, user: TaskUser | undefined): Promise<NodeState> {
    const { stateDir, agentSocket, machineFile, records, slots, outputs } = new Layout(resolve(folder));
    let release: (() => void) | undefined;
    try {
      makeFolder(stateDir, PASSABLE_FOLDER);
      for (const path of [records, slots, outputs]) makeFolder(path, PRIVATE_FOLDER);
      release = await claimSocket(agentSocket, (socket) => socket.destroy());
      if (!release) throw new ClusterError(`another node agent is running with the folder ${stateDir}`);
      const saved = load(machineFile);
      return new NodeState(layoutFor(stateDir, saved.identity, user), saved, release);
    } catch (error) {
      release?.();
      if (error instanceof ClusterError) throw error;
      throw new ClusterError(`cannot keep this node's state in ${stateDir}: ${messageOf(error)}`);
    }
  }

  get identity(): string {
    return this.saved.identity;
  }

  get drained(): boolean {
    return this.saved.drained;
  }

  /** It holds for this run even if saving it throws. */
  setDrained(drained: boolean): void {
    if (drained === this.saved.drained) return;
    this.saved = { ...this.saved, drained };
    save(this.layout.machineFile, this.saved);
  }
}
