import { keyOf } from "../../../../client/files/check.ts";
import { InputError } from "../../../../protocol/errors.ts";
import { jsonRecordsOf } from "../../json-records.ts";
import { TableRow } from "../../row.ts";
import { checkColumns, layoutAmong } from "../../table/shape.ts";
import { type Column, SACCT, type SacctRow } from "./columns.ts";

// `sacct --json`, turned into the columns that it would print otherwise.

/** Slurm's NO_VAL for 32 bits. INFINITE is one more. */
const NO_VAL = 0xfffffffe;

function at(value: unknown, path: string): unknown {
  return path.split(".").reduce(keyOf, value);
}

/** From Slurm 23.02 on, many numbers are `{ set, infinite, number }`. */
function numberAt(job: unknown, path: string): string {
  const value = at(job, path);
  if (keyOf(value, "set") === false || keyOf(value, "infinite") === true) return "";
  const number = keyOf(value, "number") ?? value ?? "";
  return number === NO_VAL || number === NO_VAL + 1 ? "" : textOf(number);
}

function textOf(value: unknown): string {
  return typeof value === "object" && value !== null ? JSON.stringify(value) : String(value ?? "");
}

/** 0 stands for none. */
function nonZeroAt(job: unknown, path: string): string {
  return numberAt(job, path).replace(/^0$/, "");
}

function idOf(job: unknown): string {
  const [array, task] = [nonZeroAt(job, "array.job_id"), numberAt(job, "array.task_id")];
  if (array && task) return `${array}_${task}`;
  const [leader, offset] = [nonZeroAt(job, "het.job_id"), numberAt(job, "het.job_offset")];
  return leader && offset ? `${leader}+${offset}` : numberAt(job, "job_id");
}

function resourcesAt(job: unknown, path: string): string {
  const list = at(job, path);
  const entries = (Array.isArray(list) ? list : []).map((entry: unknown) => {
    const [type, name] = [textOf(keyOf(entry, "type")), textOf(keyOf(entry, "name"))];
    return `${type}${name && `/${name}`}=${numberAt(entry, "count") || 0}`;
  });
  return entries.join(",");
}

function memoryOf(job: unknown): string {
  const perCpu = nonZeroAt(job, "required.memory_per_cpu");
  const perNode = nonZeroAt(job, "required.memory_per_node") || nonZeroAt(job, "required.memory");
  return perCpu ? `${perCpu}Mc` : perNode && `${perNode}Mn`;
}

function cellsOf(job: unknown): Partial<Record<Column, string>> {
  return {
    ...(keyOf(job, "job_id") !== undefined && { JobID: idOf(job) }),
    Cluster: textOf(keyOf(job, "cluster")),
    Submit: nonZeroAt(job, "time.submission"),
    ...(at(job, "time.start") !== undefined && { Start: nonZeroAt(job, "time.start") }),
    End: nonZeroAt(job, "time.end"),
    ElapsedRaw: numberAt(job, "time.elapsed"),
    TimelimitRaw: numberAt(job, "time.limit") || "UNLIMITED",
    // A list from Slurm 23.11 on.
    State: textOf([at(job, "state.current")].flat()[0]),
    NodeList: textOf(keyOf(job, "nodes")),
    NNodes: numberAt(job, "allocation_nodes"),
    ReqCPUS: numberAt(job, "required.CPUs"),
    ReqMem: memoryOf(job),
    AllocTRES: resourcesAt(job, "tres.allocated"),
    ReqTRES: resourcesAt(job, "tres.requested"),
  };
}

/** Also takes records whose keys are sacct's columns, as pandas writes them. */
export async function* readSacctJson(file: string): AsyncIterable<SacctRow> {
  for await (const { value, line } of jsonRecordsOf(file, "jobs")) {
    const isSlurms = at(value, "time.submission") !== undefined;
    const cells = isSlurms ? cellsOf(value) : value;
    const layout = layoutAmong(Object.keys(cells), SACCT.columns);
    if (layout.Submit === undefined && layout.Start === undefined) {
      throw new InputError(
        `${file}:${line}: the job has no time.submission, so this is not the output of sacct --json`,
      );
    }
    checkColumns(layout, SACCT, `${file}:${line}: the job`);
    yield new TableRow(file, line, Object.values(cells).map(textOf), layout);
  }
}
