import type { JobSnapshot } from "../../client/job-snapshot.ts";
import { jobStatusOf, taskInfoOf } from "../../client/status.ts";
import { toJson } from "../../client/text.ts";
import { jsonIndent, writeTo } from "./print.ts";

/** The text of one `JobStatus`, in pieces, so that no more than a batch of its tasks is held. */
export async function* statusJson(batches: AsyncIterable<JobSnapshot>, indent?: number): AsyncIterable<string> {
  const lineAt = (depth: number): string => (indent ? `\n${" ".repeat(depth * indent)}` : "");
  let closing: string | undefined;
  let hasTasks = false;
  for await (const news of batches) {
    if (closing === undefined) {
      // `tasks` is the last key.
      const empty = toJson(jobStatusOf({ ...news, tasks: [] }), indent);
      closing = empty.slice(empty.lastIndexOf("]"));
      yield empty.slice(0, -closing.length);
    }
    if (news.tasks.length === 0) continue;
    const tasks = news.tasks.map((record) => taskInfoOf(news.job, record));
    const items = toJson(tasks, indent).slice(1, -1).trimEnd().replaceAll("\n", lineAt(1));
    yield hasTasks ? `,${items}` : items;
    hasTasks = true;
  }
  yield `${hasTasks ? lineAt(1) : ""}${closing}\n`;
}

export async function printStatusJson(batches: AsyncIterable<JobSnapshot>): Promise<void> {
  for await (const piece of statusJson(batches, jsonIndent())) await writeTo(process.stdout, piece);
}
