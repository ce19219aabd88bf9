import { counted, printable } from "../../client/text.ts";
import { ClusterError, InputError, messageOf } from "../../protocol/errors.ts";
import { formatBytes, formatDuration } from "../../protocol/units.ts";
import { backUp } from "../../runtime/backup/backup.ts";
import type { BackupSummary } from "../../runtime/backup/contents.ts";
import { BackupFile } from "../../runtime/backup/file.ts";
import { restore as restoreInto } from "../../runtime/backup/restore.ts";
import { resolveEndpoint } from "../../runtime/endpoint.ts";
import { findStoreFault } from "../../runtime/nats/disk-health.ts";
import { hasAgentRights, Link } from "../../runtime/nats/link.ts";
import { listenForStop, unlessAborted } from "../../runtime/stop-signal.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { print, printJson } from "../output/print.ts";

type Flags = ClusterOptions & JsonOption;

async function asAgent<T>(command: string, flags: Flags, work: (link: Link) => Promise<T>): Promise<T> {
  const endpoint = resolveEndpoint(flags, "agent");
  if (!hasAgentRights(endpoint)) {
    throw new ClusterError(
      `permission denied: ${command} needs an agent's credentials, and these are a ${endpoint.access}'s. Give agent.creds with --creds.`,
    );
  }
  const link = await Link.open(endpoint, command);
  const result = await unlessAborted(work(link), listenForStop().stop).catch(async (error) => {
    if (error instanceof InputError || error instanceof ClusterError) throw error;
    throw new ClusterError(
      `the ${command} failed: ${(await findStoreFault(link)) ?? `NATS says: ${messageOf(error)}`}`,
    );
  });
  if (result === undefined) throw new ClusterError(`the ${command} was interrupted`);
  return result;
}

function checkName(file: string): void {
  if (file === "" || file === "-") throw new InputError("give the name of a file: a backup does not go through a pipe");
}

function contentsOf({ jobs, queues, outputTails }: BackupSummary): string {
  const output = outputTails > 0 ? ` and the output of ${counted(outputTails, "task")}` : "";
  return `${counted(jobs, "job")} in ${counted(queues, "queue")}${output}`;
}

export async function backup(file: string, flags: Flags): Promise<void> {
  checkName(file);
  const summary = await asAgent("backup", flags, (link) => backUp(link, file));
  if (flags.json) printJson({ file, ...summary });
  else print(`Saved ${contentsOf(summary)} to ${printable(file)} (${formatBytes(summary.bytes)}).`);
}

export async function restore(file: string, flags: Flags): Promise<void> {
  checkName(file);
  const source = await BackupFile.open(file);
  let hasWritten = false;
  const onFirstWrite = (): void => {
    hasWritten = true;
  };
  const summary = await asAgent("restore", flags, (link) => restoreInto(link, source, onFirstWrite))
    .catch((error) => {
      if (!hasWritten) throw error;
      throw new ClusterError(`${messageOf(error)}\nThe queues wait until you run "haggle restore" again.`);
    })
    .finally(() => source.close());
  if (flags.json) return printJson({ file, ...summary });
  const age = formatDuration(Math.max(0, Date.now() - Date.parse(summary.createdAt)));
  print(`Restored ${contentsOf(summary)}, as they were ${age} ago (${summary.createdAt}).
Tasks that still run are adopted. Tasks that have ended since then count as lost, and later jobs must be submitted again.`);
}
