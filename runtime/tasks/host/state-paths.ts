import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";

export const PRIVATE_FILE = 0o600;
export const PRIVATE_FOLDER = 0o700;
/** Others can pass through it to a name that they know, but cannot list it. */
export const PASSABLE_FOLDER = 0o711;

/** Where a node keeps what. docs/reference/node.md describes the files. */
export class StatePaths {
  readonly machineFile: string;
  readonly privateDir: string;
  readonly agentSocket: string;
  readonly keeperSocket: string;
  readonly keeperLog: string;
  readonly records: string;
  readonly slots: string;
  readonly outputs: string;

  constructor(
    readonly stateDir: string,
    /** Holds the folders that tasks use, so the task user must be able to reach it. */
    readonly taskFolders = join(stateDir, "tasks"),
  ) {
    this.machineFile = join(stateDir, "machine.json");
    this.privateDir = join(stateDir, "private");
    this.agentSocket = join(this.privateDir, "agent.sock");
    this.keeperSocket = join(this.privateDir, "keeper.sock");
    this.keeperLog = join(this.privateDir, "keeper.log");
    this.records = join(this.privateDir, "stays");
    this.slots = join(this.privateDir, "slots");
    this.outputs = join(this.privateDir, "output");
  }

  record(key: string): string {
    return `${this.records}/${key}`;
  }

  /** Passes over files of other names, such as an editor's backup. */
  recordKeys(): string[] {
    const names = existsSync(this.records) ? readdirSync(this.records) : [];
    return names.filter((name) => /^[a-z0-9]+(\.\d+){3}(-\w+)?$/.test(name));
  }

  output(key: string): string {
    return `${this.outputs}/${key}`;
  }

  /** Tells our folders from any that were there before the user chose this place. */
  static isTaskFolder(name: string): boolean {
    return /^[a-z0-9]+(\.\d+){3}(-\w+)?-(work|checkpoint)$/.test(name);
  }

  workFolder(key: string): string {
    return `${this.taskFolders}/${key}-work`;
  }

  checkpointFolder(key: string): string {
    return `${this.taskFolders}/${key}-checkpoint`;
  }
}
