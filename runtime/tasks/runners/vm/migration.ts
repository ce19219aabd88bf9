import { once } from "node:events";
import { lchownSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import type { TransferProgress } from "../../../../agents/driver.ts";
import { formatDuration } from "../../../../protocol/units.ts";
import { PRIVATE_FILE } from "../../host/state-paths.ts";
import type { Account } from "../../keeper/protocol.ts";
import type { Sent } from "../../transfer/transport.ts";
import type { Hardware } from "./command-line.ts";
import { readGuestCpu } from "./cpu.ts";
import type { QmpClient } from "./qmp.ts";

// The QMP steps of a live move.

const POLL_MS = 100;
const STALLED_MS = 10_000;
/** QEMU pauses the guest once it expects to send the rest within this. */
const DOWNTIME_LIMIT_MS = 300;
/** With more, it is the search through empty memory that sets the pace, and not the link. */
const MAX_ZERO_PAGES_PER_FULL = 4;
const TLS_OBJECT = "haggle-tls";

const memorySchema = z.object({
  transferred: z.number(),
  remaining: z.number(),
  total: z.number(),
  /** Pages that were sent whole, and pages of zeros. */
  normal: z.number(),
  duplicate: z.number(),
  "page-size": z.number(),
  "dirty-sync-count": z.number(),
});

const progressSchema = z.object({
  status: z.string().default("none"),
  "error-desc": z.string().optional(),
  downtime: z.number().default(0),
  ram: memorySchema.optional(),
  "socket-address": z.array(z.object({ port: z.string() })).default([]),
});
type Progress = z.infer<typeof progressSchema>;

async function progressOf(monitor: QmpClient): Promise<Progress> {
  return progressSchema.parse(await monitor.run("query-migrate"));
}

function isUnderWay({ status }: Progress): boolean {
  return !["none", "completed", "failed", "cancelled"].includes(status);
}

/** Gives the move's progress now, and again at each change of status or after a short while. */
async function* watchProgress(monitor: QmpClient): AsyncGenerator<Progress, never> {
  for (;;) {
    // Listening comes first, as the change may arrive right behind the answer.
    const changed = once(monitor.events, "MIGRATION", { signal: AbortSignal.timeout(POLL_MS) }).catch(() => {});
    yield await progressOf(monitor);
    await changed;
  }
}

export async function hardwareOf(monitor: QmpClient): Promise<Required<Hardware>> {
  const type = z.string().parse(await monitor.run("qom-get", { path: "/machine", property: "type" }));
  const { enabled } = z.object({ enabled: z.boolean() }).parse(await monitor.run("query-kvm"));
  return {
    machineType: type.replace(/-machine$/, ""),
    accelerator: enabled ? "kvm" : "tcg",
    cpu: await readGuestCpu(monitor),
  };
}

export interface StreamEnd {
  readonly endpoint: "server" | "client";
  /** QEMU's working folder. */
  readonly folder: string;
  readonly account: Account | undefined;
  /** Hexadecimal, and for this move only. */
  readonly key: string;
}

/** Has QEMU encrypt the stream, and refuse a peer without the key. */
export async function secureStream(monitor: QmpClient, { endpoint, folder, account, key }: StreamEnd): Promise<void> {
  const keyFile = join(folder, "keys.psk");
  rmSync(keyFile, { force: true });
  writeFileSync(keyFile, `qemu:${key}\n`, { flag: "wx", mode: PRIVATE_FILE });
  if (account) lchownSync(keyFile, account.uid, account.gid);
  // An earlier move of this guest has left one.
  await monitor.run("object-del", { id: TLS_OBJECT }).catch(() => {});
  await monitor.run("object-add", { "qom-type": "tls-creds-psk", id: TLS_OBJECT, endpoint, dir: folder });
  await monitor.run("migrate-set-parameters", { "tls-creds": TLS_OBJECT });
  // return-path: the source is done only when the target has loaded everything.
  // late-block-activate: the target leaves the image unlocked until it runs, so that the source can still resume.
  const names = ["events", "return-path", endpoint === "server" ? "late-block-activate" : "auto-converge"];
  const capabilities = names.map((capability) => ({ capability, state: true }));
  await monitor.run("migrate-set-capabilities", { capabilities });
}

function uriOf(host: string, port: number): string {
  return `tcp:${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** Gives the port. */
export async function listen(monitor: QmpClient, host: string): Promise<number> {
  await monitor.run("migrate-incoming", { uri: uriOf(host, 0) });
  const [address] = (await progressOf(monitor))["socket-address"];
  if (!address) throw new Error(`QEMU cannot listen on ${host}`);
  return Number(address.port);
}

/** Resolves when no move is under way. One that had just finished stays finished. */
export async function cancelMigration(monitor: QmpClient): Promise<void> {
  if (!isUnderWay(await progressOf(monitor))) return;
  await monitor.run("migrate_cancel");
  const deadlineMs = performance.now() + STALLED_MS;
  for await (const progress of watchProgress(monitor)) {
    if (!isUnderWay(progress) || performance.now() > deadlineMs) return;
  }
}

export interface Route {
  readonly host: string;
  readonly port: number;
  readonly bytesPerSecond: number;
  readonly withinMs: number;
  readonly signal: AbortSignal;
  progressed(progress: TransferProgress): void;
}

/** The first round has each page once, so any more were rewritten. Those may be zeros, but no round is the larger. */
function resentBytesOf({ ram }: Progress): number {
  if (!ram) return 0;
  const rewrittenBytes = (ram.normal + ram.duplicate) * ram["page-size"] - ram.total;
  return Math.max(0, Math.min(rewrittenBytes, ram.transferred * (1 - 1 / ram["dirty-sync-count"])));
}

function sendingOf({ ram }: Progress): TransferProgress {
  const { transferred: sentBytes = 0, remaining = 0, "dirty-sync-count": round = 1 } = ram ?? {};
  // What remains of the first round may be zeros, which cost almost nothing.
  return { phase: "sending", sentBytes, totalBytes: round > 1 ? sentBytes + remaining : undefined, round: round || 1 };
}

/** Resolves with the guest paused here and complete there. After a failure, QEMU runs the guest on by itself. */
export async function migrate(monitor: QmpClient, route: Route): Promise<Sent> {
  let pausedAtMs = Number.POSITIVE_INFINITY;
  monitor.events.once("STOP", () => {
    pausedAtMs = performance.now();
  });
  await monitor.run("migrate-set-parameters", {
    "max-bandwidth": Math.round(route.bytesPerSecond),
    "downtime-limit": DOWNTIME_LIMIT_MS,
  });
  await monitor.run("migrate", { uri: uriOf(route.host, route.port) });
  const startedAtMs = performance.now();
  let sent = { bytes: 0, atMs: startedAtMs };
  const watch = watchProgress(monitor);
  for (;;) {
    const progress = (await watch.next()).value;
    const bytes = progress.ram?.transferred ?? 0;
    const nowMs = performance.now();
    if (progress.status === "completed") {
      const downtimeMs = Math.max(progress.downtime, nowMs - pausedAtMs);
      const { duplicate = 0, normal = 0 } = progress.ram ?? {};
      const isPacedBySource = duplicate > MAX_ZERO_PAGES_PER_FULL * normal;
      return {
        bytes,
        downtimeMs,
        sendingMs: nowMs - startedAtMs,
        isPacedBySource,
        resentBytes: resentBytesOf(progress),
      };
    }
    if (!isUnderWay(progress)) throw new Error(`QEMU: ${progress["error-desc"] ?? "the stream to the target broke"}`);
    route.progressed(sendingOf(progress));
    if (bytes > sent.bytes) sent = { bytes, atMs: nowMs };
    route.signal.throwIfAborted();
    if (nowMs - sent.atMs > STALLED_MS) throw new Error(`${route.host} takes no more of the guest's memory`);
    if (nowMs - startedAtMs > route.withinMs) {
      throw new Error(`the guest rewrites its memory too fast: it had not moved in ${formatDuration(route.withinMs)}`);
    }
  }
}
