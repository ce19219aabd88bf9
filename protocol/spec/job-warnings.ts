import { type Constraint, formatConstraint, isOrdering } from "./constraints.ts";
import type { Work } from "./job.ts";
import type { JobOptions } from "./job-options.ts";
import type { CoreFields } from "./options/define.ts";

// What a valid job says that will be ignored, or taken for something that its author may not mean.

export interface JobWarning {
  readonly path: readonly PropertyKey[];
  readonly message: string;
}

/** Labels whose `5.15` nobody means as a decimal number. */
const VERSION_LABEL =
  /version|(^|[^a-z])(ver|release|kernel|os|driver|firmware|cuda|rocm|g?libc|python|java|gcc|ubuntu)([^a-z]|$)/i;
const SET_BY_THE_NODE = /^HAGGLE_(JOB|TASK_INDEX|ATTEMPT|NODE|CHECKPOINT_DIR|STAY)$/;
const SET_FOR_GPUS = /^CUDA_(VISIBLE_DEVICES|DEVICE_ORDER)$/;

function warningAboutOrdering(constraint: Constraint): string | undefined {
  const [bound = ""] = constraint.values;
  const [version] = /^\d+(\.\d+)*/.exec(bound) ?? [];
  if (version === undefined) return undefined;
  const asDecimal = formatConstraint({ ...constraint, isDecimal: true });
  if (version !== bound) {
    const advice = Number.isFinite(Number(bound)) ? `write "${asDecimal}"` : "units and suffixes do not count";
    return `compares versions, so it reads ${bound} as ${version}; ${advice}`;
  }
  if (!/^\d+\.\d+$/.test(bound) || VERSION_LABEL.test(constraint.label)) return undefined;
  return (
    "compares versions, where 2.45 is above 2.5; " +
    `write "${asDecimal}" to compare decimal numbers, or ${bound}.0 if it is a version`
  );
}

function warningAboutEquality({ label, operator, values: [value = ""] }: Constraint): string | undefined {
  const values = value.replace(/^[([](.*)[)\]]$/s, "$1").split(/[,|]| or /i);
  if (operator.endsWith("in") || values.length === 1) return undefined;
  const list = {
    label,
    operator: operator === "=" ? "in" : "not in",
    values: values.map((each) => each.trim()),
  } as const;
  return `names one value; for several, write ${formatConstraint(list)}`;
}

function warningAboutConstraint(constraint: Constraint): string | undefined {
  if (constraint.isDecimal) return undefined;
  const warning = isOrdering(constraint) ? warningAboutOrdering(constraint) : warningAboutEquality(constraint);
  return warning && `${formatConstraint(constraint)} ${warning}`;
}

function warningAboutVariable(name: string, argvs: readonly string[][]): string | undefined {
  if (SET_BY_THE_NODE.test(name)) return "is ignored, as the node sets it";
  if (SET_FOR_GPUS.test(name))
    return "is ignored on a node with GPUs, which sets it for the devices that the task holds";
  if (/^[A-Za-z_]\w*$/.test(name) || !argvs.some(([program = ""]) => /(^|\/)(da)?sh$/.test(program))) return undefined;
  return "may not reach the program, as some versions of sh drop such a name; run it without sh, or through bash";
}

type WrittenJob = CoreFields & JobOptions & { readonly constraints: readonly Constraint[]; readonly retries: number };

export function findWarnings(job: WrittenJob, work: Work): JobWarning[] {
  const warnings: JobWarning[] = [];
  const warn = (path: PropertyKey[], message: string | undefined): void => {
    if (message !== undefined) warnings.push({ path, message });
  };
  for (const key of ["constraints", "prefer"] as const) {
    for (const [index, constraint] of (job[key] ?? []).entries())
      warn([key, index], warningAboutConstraint(constraint));
  }
  const argvs = work.kind === "command" ? [work.argv, ...(work.laterArgvs ?? [])] : [];
  if (argvs.length === 0) {
    for (const key of ["env", "workdir"] as const) if (job[key]) warn([key], "is ignored, as the job runs no command");
  } else {
    for (const name of Object.keys(job.env ?? {})) warn(["env", name], warningAboutVariable(name, argvs));
  }
  for (const bound of ["min", "max"] as const) {
    for (const name of Object.keys(job.autoSize?.[bound]?.countableMillis ?? {})) {
      warn(["autoSize", bound, name], "is ignored, as only cpu and memory follow the measured use");
    }
  }
  if (job.type === "service" && job.retries > 0) warn(["retries"], "is ignored, as a service is always restarted");
  return warnings;
}
