import { randomUUID } from "node:crypto";
import { chmodSync, existsSync, lstatSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { ClusterError, InputError, messageOf } from "../../../protocol/errors.ts";
import { makeFolder } from "../../private-files.ts";
import { readStoredRecords } from "../keeper/link/stored-records.ts";
import { attempt, readIfThere } from "./files.ts";
import { type MachineFile, readMachineFile, writeMachineFile } from "./machine-file.ts";
import { claimSocket } from "./sockets.ts";
import { PASSABLE_FOLDER, PRIVATE_FILE, PRIVATE_FOLDER, StatePaths } from "./state-paths.ts";
import { canReach, type TaskUser } from "./task-user.ts";

/** Who an agent says that it is. */
export interface NodeRole {
  readonly name: string;
  readonly cell?: string;
}

/** Under another name or cell, the masters would have these tasks killed, and wait for their endings for ever. */
function checkRole(layout: StatePaths, before: MachineFile, role: NodeRole): void {
  const { name = role.name, cell = role.cell } = before;
  if (name === role.name && cell === (role.cell ?? cell)) return;
  const count = [...readStoredRecords(layout).records.values()].filter(({ assignment }) => assignment).length;
  if (count === 0) return;
  const flags = `--name ${JSON.stringify(name)}${cell === undefined ? "" : ` --cell ${JSON.stringify(cell)}`}`;
  throw new InputError(
    `${layout.stateDir} holds ${count === 1 ? "1 task" : `${count} tasks`} of a node with another name or cell. ` +
      `Start the agent with ${flags}, drain it, and change them once it has no tasks. ` +
      "To give the tasks up instead, delete that folder.",
  );
}

function load(layout: StatePaths, role: NodeRole): { saved: MachineFile; isSaved: boolean } {
  const machineId = readIfThere("/etc/machine-id")?.trim() ?? "";
  const found = readMachineFile(layout.machineFile);
  if (found?.machineId === machineId) {
    checkRole(layout, found, role);
    const saved = { ...found, name: role.name, cell: role.cell ?? found.cell };
    return { saved, isSaved: saved.name === found.name && saved.cell === found.cell };
  }
  const saved = { identity: randomUUID(), machineId, drained: found?.drained ?? false, ...role };
  writeMachineFile(layout.machineFile, saved);
  return { saved, isSaved: true };
}

/** A task user who cannot get into the node's folder, as under root's home, gets folders in /var/tmp. */
function layoutFor(stateDir: string, identity: string, user: TaskUser | undefined): StatePaths {
  const layout = new StatePaths(
    stateDir,
    user && !canReach(user, stateDir) ? `/var/tmp/haggle-${identity}` : undefined,
  );
  makeFolder(layout.taskFolders);
  const found = lstatSync(layout.taskFolders);
  if (user && (!found.isDirectory() || found.uid !== process.getuid?.())) {
    throw new ClusterError(`${layout.taskFolders} belongs to another user: remove it`);
  }
  chmodSync(layout.taskFolders, user ? PASSABLE_FOLDER : PRIVATE_FOLDER);
  return layout;
}

/** A node's folder, held by one agent at a time. */
export class StateFolder {
  private constructor(
    readonly layout: StatePaths,
    private saved: MachineFile,
    private isSaved: boolean,
    private readonly release: () => void,
  ) {}

  static async open(folder: string, role: NodeRole, user: TaskUser | undefined): Promise<StateFolder> {
    const layout = new StatePaths(resolve(folder));
    const { stateDir, agentSocket, records, slots, outputs } = layout;
    let release: (() => void) | undefined;
    try {
      makeFolder(stateDir, PASSABLE_FOLDER);
      for (const path of [records, slots, outputs]) makeFolder(path, PRIVATE_FOLDER);
      release = await claimSocket(agentSocket, (socket) => socket.destroy());
      if (!release) throw new ClusterError(`another node agent is running with the folder ${stateDir}`);
      const { saved, isSaved } = load(layout, role);
      const state = new StateFolder(layoutFor(stateDir, saved.identity, user), saved, isSaved, release);
      state.save();
      return state;
    } catch (error) {
      release?.();
      if (error instanceof ClusterError || error instanceof InputError) throw error;
      throw new ClusterError(`cannot keep this node's state in ${stateDir}: ${messageOf(error)}`);
    }
  }

  get identity(): string {
    return this.saved.identity;
  }

  get drained(): boolean {
    return this.saved.drained;
  }

  setDrained(drained: boolean): void {
    if (drained === this.saved.drained) return;
    this.saved = { ...this.saved, drained };
    this.isSaved = false;
    this.save();
  }

  /** What a full disk refuses holds for this run, and is written at a later call. */
  save(): void {
    if (this.isSaved || !existsSync(this.layout.privateDir)) return;
    attempt(() => {
      writeMachineFile(this.layout.machineFile, this.saved);
      this.isSaved = true;
    });
  }

  close(): void {
    this.save();
    this.release();
    // Holds an inode for the next agent's socket, should the disk run out of them.
    attempt(() => writeFileSync(this.layout.agentSocket, "", { flag: "wx", mode: PRIVATE_FILE }));
  }
}
