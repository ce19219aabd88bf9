import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { Access } from "./credentials.ts";

/** Where this user's Haggle keeps its state. */
export function haggleHome(): string {
  const { HAGGLE_HOME, XDG_STATE_HOME } = process.env;
  return resolve(HAGGLE_HOME || join(XDG_STATE_HOME || join(homedir(), ".local", "state"), "haggle"));
}

const RECORDED_FILES: Record<Access, string> = {
  agent: "agent.creds",
  submitter: "cluster.creds",
  viewer: "viewer.creds",
};

/** Credentials name their servers, so one file records a cluster. `dev` writes these, and so may a user. */
export function recordedCredentialsPath(home: string, access: Access): string {
  return join(home, RECORDED_FILES[access]);
}
