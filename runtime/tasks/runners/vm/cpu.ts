import { z } from "zod";
import type { QmpClient } from "./qmp.ts";

// A guest's CPU is Nehalem with as much of x86-64-v3 as its first host has: QEMU leaves out what the host lacks.
// Features are named one by one, as no named model suits both Intel and AMD.

const BASE_MODEL = "Nehalem";
const V2_FEATURES = ["cx16", "lahf-lm", "pni", "popcnt", "sse4.1", "sse4.2", "ssse3"];
/** Without `xsaveopt`, QEMU does not let a guest turn XSAVE on, which AVX needs. */
const V3_FEATURES = ["abm", "avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "movbe", "xsave", "xsaveopt"];
const FEATURES = [...V2_FEATURES, ...V3_FEATURES];

export const guestCpuSchema = z.object({ vendor: z.string(), features: z.array(z.string()) });
export type GuestCpu = z.infer<typeof guestCpuSchema>;

function optionFor(features: readonly string[]): string {
  const switches = FEATURES.map((name) => `${name}=${features.includes(name) ? "on" : "off"}`);
  return [BASE_MODEL, ...switches].join(",");
}

/** For QEMU's `-cpu`. A source of release 0.1.0 does not describe its guest's CPU, which is the base model. */
export function cpuOption(incoming?: { readonly cpu?: GuestCpu }): string {
  return optionFor(incoming ? (incoming.cpu?.features ?? V2_FEATURES) : FEATURES);
}

/** What the guest really sees, which may be less than was asked for. */
export async function readGuestCpu(monitor: QmpClient): Promise<GuestCpu> {
  const cpus = z.array(z.object({ "qom-path": z.string() })).parse(await monitor.run("query-cpus-fast"));
  const read = (property: string): Promise<unknown> =>
    monitor.run("qom-get", { path: cpus[0]?.["qom-path"], property });
  const features: string[] = [];
  for (const name of FEATURES) if ((await read(name)) === true) features.push(name);
  return { vendor: z.string().parse(await read("vendor")), features };
}

/**
 * Throws if the guest could crash on the target's CPU, which QEMU does not check. A target of release 0.1.0 does not
 * describe its CPU, which is the base model.
 */
export function checkTargetCpu(guest: GuestCpu, target: GuestCpu | undefined): void {
  if (target && target.vendor !== guest.vendor) {
    throw new Error(`the guest runs on a CPU from ${guest.vendor}, and the target's is from ${target.vendor}`);
  }
  const missing = guest.features.filter((name) => !(target?.features ?? V2_FEATURES).includes(name));
  if (missing.length === 0) return;
  const cause = target
    ? "which the target's CPU or QEMU lacks"
    : "which the target offers only once its Haggle is upgraded";
  throw new Error(`the guest's CPU has ${missing.join(", ")}, ${cause}`);
}
