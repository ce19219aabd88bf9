import { X509Certificate } from "node:crypto";
import { statfsSync, statSync } from "node:fs";
import { messageOf } from "../../protocol/errors.ts";
import { formatBytes, formatDuration, MEBIBYTE } from "../../protocol/units.ts";
import { DiskCheck } from "../../runtime/health/disk.ts";
import type { ServerReport } from "../../runtime/nats/server-reports.ts";
import { nearestExisting } from "../../runtime/server/store-size.ts";
import { findCgroupHome } from "../../runtime/tasks/host/cgroups.ts";
import { detectGpus } from "../../runtime/tasks/host/gpus.ts";
import { findTaskUser, type TaskUser } from "../../runtime/tasks/host/task-user.ts";
import { findQemu } from "../../runtime/tasks/runners/vm/command-line.ts";
import { checkKvm } from "../../runtime/tasks/runners/vm/kvm.ts";
import { counted } from "../text.ts";
import { type CheckResult, capitalized, type Finding, failure, findingsOf, ok, skipped, warning } from "./finding.ts";

const MIN_NODE_MAJOR = 20;
const DISK_HANGS_AFTER_MS = 5_000;
const LOW_FREE_BYTES = 1024 * MEBIBYTE;
const DAY_MS = 86_400_000;
const CERTIFICATE_NOTICE_MS = 60 * DAY_MS;
const MAX_CLOCK_SKEW_MS = 2_000;

/** How a node agent would be set up here. */
export interface MachineSettings {
  readonly stateDir: string;
  readonly taskUser?: string;
  readonly cgroup?: string;
}

export function judgeNodejs(version: string): CheckResult {
  if (Number.parseInt(version, 10) >= MIN_NODE_MAJOR) return ok(version);
  return failure(`${version} is too old`, `Install Node.js ${MIN_NODE_MAJOR} or later`);
}

function checkCgroups(named: string | undefined): CheckResult {
  const home = findCgroupHome(undefined, named);
  if (home?.limitsMemory && home.cpuPath) return ok(`${home.version}, with memory limits and CPU weights`);
  const advice =
    "Run node agents as root, or under the shipped systemd units. If yours has a cgroup of its own, name it with --cgroup";
  if (home?.limitsMemory) return warning("Memory can be limited here, but CPU cannot be weighed", advice);
  if (named !== undefined && !home) {
    return failure(
      `This user cannot make groups in ${named}`,
      "Check that it exists, and run this as the agent's user",
    );
  }
  return warning("An agent started from here could measure tasks' memory, but not limit it", advice);
}

function checkVms(user: TaskUser | undefined): CheckResult {
  if (!findQemu()) return ok("no QEMU, which only VM jobs need");
  const problem = checkKvm(user);
  return problem ? warning(problem.reason, problem.advice) : ok("QEMU with KVM");
}

async function checkGpus(): Promise<CheckResult[]> {
  const { count, model, notice } = await detectGpus();
  if (notice) return [warning(notice, 'Run "nvidia-smi" to see the fault')];
  return count > 0 ? [ok(`${counted(count, "GPU")}${model ? `, ${model}` : ""}`)] : [];
}

async function checkTasks({ taskUser, cgroup }: MachineSettings): Promise<Finding[]> {
  const platform = `${process.platform} ${process.arch}`;
  if (process.platform !== "linux") {
    const summary = `${platform} can submit and watch jobs, but a node here runs only synthetic tasks`;
    return findingsOf("platform", warning(summary, "Run nodes on Linux"));
  }
  const findings = findingsOf("platform", ok(platform));
  let user: TaskUser | undefined;
  try {
    user = taskUser === undefined ? undefined : findTaskUser(taskUser);
  } catch (error) {
    const cause = capitalized(messageOf(error).replace(/^task user: /, ""));
    findings.push(...findingsOf("task-user", failure(cause, "Mend that, or name another user with --task-user")));
  }
  return [
    ...findings,
    ...findingsOf("cgroups", checkCgroups(cgroup)),
    ...findingsOf("vms", checkVms(user)),
    ...findingsOf("gpus", await checkGpus()),
  ];
}

/** It fails by the rule that makes a node sick. */
export async function checkStateFolder(folder: string): Promise<CheckResult> {
  const elsewhere = "choose another folder with HAGGLE_HOME or --state-dir";
  const path = nearestExisting(folder);
  if (!statSync(path).isDirectory()) return failure(`${path} is not a folder`, `Remove it, or ${elsewhere}`);
  const disk = new DiskCheck([{ path, shownAs: folder }], () => {}, DISK_HANGS_AFTER_MS);
  await disk.run(true);
  if (disk.problem) return failure(capitalized(disk.problem), `Mend that, or ${elsewhere}`);
  const { bavail, bsize } = statfsSync(path);
  const free = `${formatBytes(bavail * bsize)} free for ${folder}`;
  return bavail * bsize < LOW_FREE_BYTES
    ? warning(`There is only ${free}`, `Free some room, or ${elsewhere}`)
    : ok(free);
}

export async function checkMachine(settings: MachineSettings): Promise<Finding[]> {
  return [
    ...findingsOf("nodejs", judgeNodejs(process.versions.node)),
    ...(await checkTasks(settings)),
    ...findingsOf("state-folder", await checkStateFolder(settings.stateDir)),
  ];
}

export function checkCredentialsFile(path: string): CheckResult {
  if (process.platform === "win32") return skipped("Windows has no file modes");
  const mode = statSync(path).mode & 0o777;
  // A group may be meant to share them.
  if ((mode & 0o027) === 0) return ok(`${path}, for ${mode & 0o040 ? "its owner and group" : "its owner"} only`);
  return warning(`${path} has mode ${mode.toString(8)}, which opens it to other users`, `Run: chmod 600 ${path}`);
}

/** `init` signs the servers' certificates together with the authority's, so they expire together. */
export function judgeCertificate(authority: string, nowMs: number): CheckResult {
  let certificate: X509Certificate;
  try {
    certificate = new X509Certificate(authority);
  } catch {
    return failure("The certificate in the credentials is damaged", "Copy the file again");
  }
  const [fromMs, toMs] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
  const day = (ms: number): string => new Date(ms).toISOString().slice(0, 10);
  const advice = 'Make new ones with "haggle init": see "Replacing credentials" in docs/guides/security.md';
  if (nowMs < fromMs) return failure(`It is valid only from ${day(fromMs)}`, "Set this machine's clock by NTP");
  if (nowMs > toMs) return failure(`The cluster's certificates expired on ${day(toMs)}`, advice);
  if (toMs - nowMs < CERTIFICATE_NOTICE_MS) return warning(`The cluster's certificates expire on ${day(toMs)}`, advice);
  return ok(`valid until ${day(toMs)}`);
}

export function judgeClock(reports: readonly ServerReport<unknown>[]): CheckResult[] {
  if (reports.length === 0) return [skipped("No NATS server has told its time")];
  const troubles = reports.flatMap(({ server, askedAtMs, answeredAtMs }) => {
    // A slow answer is not skew.
    const serverMs = Date.parse(server.time);
    const aheadMs = Math.min(Math.max(serverMs, askedAtMs), answeredAtMs) - serverMs;
    if (!(Math.abs(aheadMs) > MAX_CLOCK_SKEW_MS)) return [];
    const skew = `${formatDuration(Math.abs(aheadMs))} ${aheadMs > 0 ? "ahead of" : "behind"}`;
    return warning(`It is ${skew} that of NATS server ${server.name}`, "Set both by NTP");
  });
  return troubles.length > 0 ? troubles : [ok(`within ${formatDuration(MAX_CLOCK_SKEW_MS)} of NATS's`)];
}
