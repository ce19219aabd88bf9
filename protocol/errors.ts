/** The user's input is wrong. The message names the place and the cause, and the command line exits 2. */
export class InputError extends Error {
  override readonly name = "InputError";
}

/** The input was fine, but the cluster or this machine could not do it. The command line exits 1. */
export class ClusterError extends Error {
  override readonly name = "ClusterError";
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
