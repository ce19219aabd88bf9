import { homedir } from "node:os";
import { join, resolve } from "node:path";

/** Where this user's Haggle keeps its state. */
export function haggleHome(): string {
  const { HAGGLE_HOME, XDG_STATE_HOME } = process.env;
  return resolve(HAGGLE_HOME || join(XDG_STATE_HOME || join(homedir(), ".local", "state"), "haggle"));
}

/** Credentials name their servers, so this one file records a cluster. `dev` writes it, and so may a user. */
export function recordedClusterPath(home: string): string {
  return join(home, "cluster.creds");
}
