import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { z } from "zod";
import type { Assignment, Ending } from "../../../../protocol/stay.ts";
import { attempt, readIfThere, removeTree } from "../../host/files.ts";
import type { HostStay } from "../../host-stay.ts";
import { segmentPath } from "../../output/segments.ts";
import type { Arrival, MoveHost, Transport } from "../../transfer/transport.ts";
import { vmLaunch } from "./command-line.ts";
import { checkTargetCpu, guestCpuSchema, readGuestCpu } from "./cpu.ts";
import { folderOf, reclaim, talkTo } from "./guest.ts";
import { hardwareOf, listen, migrate, secureStream } from "./migration.ts";
import { QmpClient } from "./qmp.ts";

/** A move is called off when it has taken this much longer than predicted. */
const PATIENCE = { factor: 10, leastMs: 60_000 };

const hardwareSchema = z.object({
  machineType: z.string().regex(/^[\w.-]+$/),
  accelerator: z.enum(["kvm", "tcg"]),
  cpu: guestCpuSchema.optional(),
});
const listeningSchema = z.object({
  host: z.string(),
  port: z.number(),
  key: z.string().regex(/^[0-9a-f]+$/),
  cpu: guestCpuSchema.optional(),
});
type Listening = z.infer<typeof listeningSchema>;

export interface LiveMoveOptions {
  readonly advertiseHost?: string;
  readonly bandwidthBytesPerSecond?: number;
}

/** The paused guest of `from` runs on as `stay`, once that is on record. */
function takeOver(host: MoveHost, from: string, folder: string, stay: HostStay): void {
  const { key, assignment } = stay;
  stay.folders = [folder];
  const letRun = async (): Promise<void> => {
    try {
      await talkTo(stay, (monitor) => monitor.run("cont"));
    } catch (error) {
      host.keeper.send({ type: "stop", key, cause: "lost", graceMs: 0, signal: false });
      throw error;
    }
  };
  host.keeper.onRenamed(key, () => host.chore(`let ${key} run on`, letRun()));
  host.keeper.send({ type: "rename", key, from, assignment });
}

/** QEMU starts only when the source has said what hardware the guest has. */
function expectGuest(host: MoveHost, listenHost: string, assignment: Assignment, key: string): Arrival {
  const { site, keeper } = host;
  const { work } = assignment.spec;
  const folder = site.layout.workFolder(key);
  let state: "expected" | "launched" | "started" | "abandoned" = "expected";
  let exit: Ending | undefined;
  let complaint: string | undefined;

  const ended = (ending: Ending): void => {
    exit = ending;
    complaint = readIfThere(segmentPath(site.layout.output(key), "stderr", 0))
      ?.trim()
      .split("\n")
      .at(-1);
    attempt(() => rmSync(site.layout.record(key)));
    const folders = [site.layout.output(key), ...(state === "started" ? [] : [folder])];
    for (const path of folders) host.chore(`remove ${path}`, removeTree(path));
  };

  return {
    answer: async (request) => {
      if (state !== "expected" || work.kind !== "vm") throw new Error("it expects no guest");
      const launch = vmLaunch(site, key, assignment, work, hardwareSchema.parse(request));
      state = "launched";
      keeper.watch(key, ended);
      keeper.send({ type: "launch", key, launch });
      const secret = randomBytes(32).toString("hex");
      const open = async (monitor: QmpClient): Promise<Listening> => {
        await secureStream(monitor, { endpoint: "server", folder, account: site.user, key: secret });
        const cpu = await readGuestCpu(monitor);
        return { host: listenHost, port: await listen(monitor, listenHost), key: secret, cpu };
      };
      return QmpClient.talk(folder, () => !exit, open).catch((error) => {
        throw new Error(complaint ?? exit?.detail ?? error.message);
      });
    },
    start: (stay) => {
      if (state !== "launched") return false;
      state = "started";
      takeOver(host, key, folder, stay);
      return true;
    },
    abandon: () => {
      state = "abandoned";
      keeper.send({ type: "stop", key, cause: "lost", graceMs: 0, signal: false });
    },
  };
}

/** QEMU copies the running guest's memory to the target, and pauses the guest only for the last of it. */
export function liveMover(host: MoveHost, options: LiveMoveOptions): Transport {
  const { advertiseHost = "127.0.0.1", bandwidthBytesPerSecond = 125e6 } = options;
  return {
    expect: (assignment, key) => expectGuest(host, advertiseHost, assignment, key),
    send: ({ stay, predicted, signal, ask }) =>
      talkTo(stay, async (monitor) => {
        const hardware = await hardwareOf(monitor);
        const { key, cpu, ...address } = listeningSchema.parse(await ask(hardware));
        checkTargetCpu(hardware.cpu, cpu);
        await secureStream(monitor, { endpoint: "client", folder: folderOf(stay), account: host.site.user, key });
        const withinMs = Math.max(PATIENCE.leastMs, PATIENCE.factor * predicted.durationMs);
        try {
          const cost = await migrate(monitor, {
            ...address,
            bytesPerSecond: bandwidthBytesPerSecond,
            withinMs,
            signal,
          });
          stay.halt = "paused";
          return cost;
        } catch (error) {
          if (!(await reclaim(monitor))) stay.halt = "paused";
          throw error;
        }
      }),
    resume: (halted, next) => {
      takeOver(host, halted.key, folderOf(halted), next);
      halted.folders = [];
    },
  };
}
