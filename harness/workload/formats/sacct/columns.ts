import type { TableRow } from "../../row.ts";
import type { CellRule, TableFormat } from "../../table/format.ts";

/** What Open XDMoD asks sacct for. */
// biome-ignore format: one line for each group of columns
const HEADERLESS = [
  "JobID", "JobIDRaw", "Cluster", "Partition", "QOS", "Account", "Group", "GID", "User", "UID",
  "Submit", "Eligible", "Start", "End", "Elapsed", "ExitCode", "State",
  "NNodes", "NCPUS", "ReqCPUS", "ReqMem", "ReqTRES", "AllocTRES", "Timelimit", "NodeList", "JobName",
];

/** As sacct, pandas and R write it. `Partition_Limit` is cut short in a narrow column. */
const NO_VALUE = /^(|unknown|none|invalid|unlimited|partition_limit|partit[a-z_]*\+|nan|nat|n\/?a|<na>|null)$/i;

const A_TIME = /^\d+(\.\d+)?$|\d:\d\d|^\d{4}-\d\d-\d\d$/;
const A_SPAN = /^(\d+(-| days?,? ))?\d+(:\d\d){1,2}(\.\d+)?$|^INVALID$/;
const A_NUMBER = /^[\d.]+[KMGTP]?[nc?]?$/;

function orNone(pattern: RegExp): CellRule {
  return { pattern: new RegExp(`${pattern.source}|${NO_VALUE.source}`, "i") };
}

const ID: CellRule = { pattern: /^\d[\w.+[\]%,-]*$/ };
const TIME = orNone(A_TIME);
const SPAN = orNone(A_SPAN);
const NUMBER = orNone(A_NUMBER);
/** For the columns that sacct never leaves empty. The `||` of a command must not pass for one. */
const COUNT: CellRule = { pattern: A_NUMBER };
const GRES: CellRule = { pattern: /^$|^[\w/.-]+([:=]\S*)?$/ };
const RESOURCES: CellRule = { pattern: /^$|^[\w/:.-]+=\S*$/, holdsDelimiter: true };
const TEXT: CellRule = { holdsDelimiter: true };

// biome-ignore format: one line for each kind of column
const RULES = {
  JobID: ID, JobIDRaw: ID,
  Submit: { pattern: A_TIME }, Eligible: TIME, Start: TIME, End: TIME,
  Elapsed: { pattern: A_SPAN }, Timelimit: SPAN, CPUTime: SPAN, TotalCPU: SPAN,
  ElapsedRaw: COUNT, TimelimitRaw: NUMBER, NCPUS: COUNT, AllocCPUS: COUNT, ReqCPUS: NUMBER, NNodes: NUMBER,
  AllocNodes: NUMBER, ReqMem: NUMBER, UID: NUMBER, GID: NUMBER,
  State: { pattern: /^([A-Z_]+\+?( by \S+)?|by|\d+|)$/, holdsDelimiter: true },
  ExitCode: { pattern: /^(\d+:\d+)?$/ },
  AllocTRES: RESOURCES, ReqTRES: RESOURCES, AllocGRES: GRES, ReqGRES: GRES,
  Cluster: undefined, Partition: undefined, QOS: undefined, Account: undefined, Group: undefined, User: undefined,
  NodeList: { pattern: /^[\w[\],. -]*$/, holdsDelimiter: true },
  JobName: TEXT, SubmitLine: TEXT, WorkDir: TEXT, Constraints: TEXT, Comment: TEXT, AdminComment: TEXT,
  SystemComment: TEXT, Extra: TEXT, StdIn: TEXT, StdOut: TEXT, StdErr: TEXT, Container: TEXT, WCKey: TEXT,
  Licenses: TEXT, Reservation: TEXT, Flags: TEXT,
} satisfies Record<string, CellRule | undefined>;

export type Column = keyof typeof RULES;
export type SacctRow = TableRow<Column>;

export const SACCT: TableFormat<Column> = {
  title: "sacct output",
  delimiter: "|",
  columns: Object.keys(RULES) as Column[],
  required: [
    ["Submit", "Start"],
    ["Elapsed", "ElapsedRaw", "End"],
    ["NCPUS", "AllocCPUS", "ReqCPUS", "AllocTRES", "ReqTRES"],
  ],
  headerless: HEADERLESS,
  rules: RULES,
  advice: {
    noHeader: 'run sacct without --noheader, or give its --format as the workload\'s "columns"',
    missingColumn: "run sacct with --format JobID,Submit,Start,Elapsed,State,AllocTRES,Timelimit",
    unclearCells:
      "run sacct with --parsable2 and a --delimiter that no field holds, or without the fields of free text",
  },
};

/** Without --parsable2, sacct ends a value that is too long for its column with a plus. */
export function isTruncated(row: SacctRow, column: Column): boolean {
  return row.text(column).endsWith("+");
}

export function truncation(row: SacctRow, column: Column): Error {
  return row.refusal(
    column,
    `whole, as sacct cut it short; run sacct with --parsable2, or with ${column}%60 in --format`,
  );
}

export function hasValue(row: SacctRow, column: Column): boolean {
  return !NO_VALUE.test(row.text(column));
}
