import { existsSync } from "node:fs";
import type { VmWork } from "../../../../protocol/spec/job.ts";
import type { Assignment } from "../../../../protocol/stay.ts";
import { MEBIBYTE } from "../../../../protocol/units.ts";
import { findProgram } from "../../host/files.ts";
import type { LaunchSpec } from "../../keeper/protocol.ts";
import { basicLaunch, type LaunchContext } from "../launch.ts";
import { StartError } from "../start-checks.ts";
import { cpuOption, type GuestCpu } from "./cpu.ts";
import { checkKvm, vmAccount } from "./kvm.ts";
import { MONITOR_SOCKET } from "./qmp.ts";

const QEMU = "qemu-system-x86_64";

/** What must be the same at both ends of a live move. */
export interface Hardware {
  readonly machineType: string;
  readonly accelerator: "kvm" | "tcg";
  readonly cpu?: GuestCpu;
}

let qemu: { readonly path: string | undefined } | undefined;

export function findQemu(): string | undefined {
  qemu ??= { path: process.platform === "linux" ? findProgram(QEMU) : undefined };
  return qemu.path;
}

/** With `incoming`, QEMU waits for a guest of that hardware, and does not run it until it is told to. */
export function vmLaunch(
  context: LaunchContext,
  key: string,
  assignment: Assignment,
  work: VmWork,
  incoming?: Hardware,
): LaunchSpec {
  const program = findQemu();
  if (!program) throw new StartError(`${QEMU}: command not found`, 127);
  if (!existsSync(work.image)) throw new StartError(`image ${work.image}: no such file`);
  const { cpuMillis, memoryBytes } = assignment.spec.resources;
  const kvmProblem = checkKvm(context.user);
  if (incoming?.accelerator === "kvm" && kvmProblem) throw new StartError(`the guest needs KVM. ${kvmProblem.reason}`);
  // QEMU takes the first that works.
  const accelerators = incoming ? [incoming.accelerator] : kvmProblem ? ["tcg"] : ["kvm", "tcg"];
  const drive = `file.filename=${work.image.replaceAll(",", ",,")},format=${work.format},if=virtio`;
  const argv = [
    [program, "-nodefaults", "-no-user-config", "-display", "none"],
    ["-machine", incoming?.machineType ?? "pc"],
    accelerators.flatMap((name) => ["-accel", name === "tcg" ? "tcg,tb-size=64" : name]),
    ["-cpu", cpuOption(incoming), "-smp", String(Math.max(1, Math.ceil(cpuMillis / 1000)))],
    ["-m", `${Math.max(2, Math.ceil(memoryBytes / MEBIBYTE))}M`],
    ["-drive", `${drive},readonly=${work.readOnly ? "on" : "off"}`],
    ["-netdev", "user,id=net", "-device", "virtio-net-pci,netdev=net,romfile="],
    ["-chardev", "file,id=console,path=/dev/stdout,append=on", "-serial", "chardev:console"],
    ["-qmp", `unix:${MONITOR_SOCKET},server=on,wait=off`],
    incoming ? ["-incoming", "defer", "-S"] : [],
  ].flat();
  return { ...basicLaunch(context, key, assignment), argv, account: context.user && vmAccount(context.user) };
}
