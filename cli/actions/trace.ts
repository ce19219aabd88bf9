import { findJob } from "../../client/lookup.ts";
import { counted, formatCount } from "../../client/text.ts";
import { readTraceFile } from "../../client/trace/file.ts";
import { findRecordedJob, parseTypes, passes, type TraceFilter } from "../../client/trace/filter.ts";
import { TRACE_FORMATS, type TraceFormatName } from "../../client/trace/formats.ts";
import { checkTaskIndex } from "../../client/watch.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";
import { parseFlag } from "../flags.ts";
import type { ClusterOptions } from "../options.ts";
import { notice, writeTo } from "../output/print.ts";
import { clusterOf, taskFlag } from "./shared.ts";

/** What Mermaid draws before its `maxTextSize` is raised. */
const MERMAID_CHARACTERS = 50_000;
const BUFFERED_CHARACTERS = 64 * 1024;

interface TraceOptions extends ClusterOptions {
  readonly file?: string;
  readonly follow?: boolean;
  readonly format: TraceFormatName;
  readonly job?: string;
  readonly task?: string;
  readonly agent?: string[];
  readonly type?: string[];
  readonly all?: boolean;
}

interface Source {
  readonly jobs: readonly string[];
  readonly records: AsyncIterable<TraceRecord> | Iterable<TraceRecord>;
}

async function recorded(file: string, job: string | undefined): Promise<Source> {
  return job === undefined ? { jobs: [], records: readTraceFile(file) } : findRecordedJob(readTraceFile(file), job);
}

async function live(options: TraceOptions, filter: Omit<TraceFilter, "jobs">): Promise<Source> {
  const cluster = await clusterOf(options);
  const job = options.job === undefined ? undefined : await findJob(cluster, options.job);
  if (job) checkTaskIndex(job, filter.task);
  // Ctrl-C is how following ends, and a Perfetto file still needs its last line then.
  const interrupted = new AbortController();
  if (options.follow) for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => interrupted.abort());
  let hasGaps = false;
  const onOmitted = (): void => {
    if (!hasGaps) notice("the trace has gaps: agents leave messages out when they are very busy");
    hasGaps = true;
  };
  const routine = !job && (filter.routine || filter.types.length > 0);
  const records = cluster.connection.readTrace({
    follow: options.follow,
    routine,
    signal: interrupted.signal,
    onOmitted,
    onUnreadable: (problem) => notice(`some messages of the trace cannot be read: ${problem}`),
  });
  return { jobs: job ? [job.id] : [], records };
}

export async function trace(options: TraceOptions): Promise<void> {
  const wanted = {
    task: taskFlag(options.task),
    agents: options.agent ?? [],
    types: (options.type ?? []).flatMap((text) => parseFlag("--type", text, parseTypes)),
    routine: options.all === true || options.format === "jsonl",
  };
  const { jobs, records } = await (options.file === undefined
    ? live(options, wanted)
    : recorded(options.file, options.job));
  const filter = { ...wanted, jobs };
  const format = TRACE_FORMATS[options.format]();
  const counts = { read: 0, shown: 0, characters: 0 };
  let buffered = format.head;
  const flush = async (): Promise<void> => {
    counts.characters += buffered.length;
    await writeTo(process.stdout, buffered);
    buffered = "";
  };
  try {
    for await (const record of records) {
      counts.read++;
      if (!passes(record, filter)) continue;
      counts.shown++;
      buffered += format.format(record);
      if (options.follow || options.file === "-" || buffered.length >= BUFFERED_CHARACTERS) await flush();
    }
  } finally {
    // A file that was cut off still shows all that comes before the broken line.
    buffered += format.tail;
    await flush();
  }
  if (counts.shown === 0) notice(`no message fits, of ${formatCount(counts.read)} in the trace`);
  if (options.format === "mermaid" && counts.characters > MERMAID_CHARACTERS) {
    notice(`${counted(counts.shown, "message")} are more than Mermaid draws; narrow them with --job, --task or --type`);
  }
}
