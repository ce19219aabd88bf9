import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { z } from "zod";
import type { VmWork } from "../../../../protocol/spec/job.ts";
import { DEFAULT_BANDWIDTH_BYTES_PER_SECOND } from "../../../../protocol/spec/settings.ts";
import type { Assignment, Ending } from "../../../../protocol/stay.ts";
import { attempt, readIfThere } from "../../host/files.ts";
import { segmentPath } from "../../output/segments.ts";
import type { Receiver } from "../../transfer/arrivals.ts";
import type { SavedState, Transport } from "../../transfer/transport.ts";
import type { HostTask } from "../host-task.ts";
import type { KeeperHost } from "../keeper-host.ts";
import { vmLaunch } from "./command-line.ts";
import { checkTargetCpu, guestCpuSchema, readGuestCpu } from "./cpu.ts";
import { watchDirtyRate } from "./dirty-rate.ts";
import { folderOf, reclaim, talkTo } from "./guest.ts";
import { hardwareOf, listen, migrate, secureStream } from "./migration.ts";
import { QmpClient } from "./qmp.ts";

/** A move is called off when it has taken this much longer than predicted. */
const MOVE_TIMEOUT = { factor: 10, minMs: 60_000 };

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

/** Gives what lets the paused guest of `from` run on as `task`, once that is on record. */
function takeOver(host: KeeperHost, from: string, folder: string, task: HostTask): () => void {
  const { key, stay } = task;
  task.folders = [folder];
  const letRun = async (): Promise<void> => {
    try {
      await talkTo(task, (monitor) => monitor.run("cont"));
    } catch (error) {
      host.keeper.send({ type: "stop", key, cause: "lost", graceMs: 0, signal: false });
      throw error;
    }
  };
  return () => {
    host.keeper.onRenamed(key, () => host.chore(`let ${key} run on`, letRun()));
    host.keeper.send({ type: "rename", key, from, assignment: stay.assignment });
  };
}

/** QEMU starts only when the source has said what hardware the guest has. */
function expectGuest(
  host: KeeperHost,
  listenHost: string,
  key: string,
  assignment: Assignment,
  work: VmWork,
): Receiver & SavedState {
  const { context, keeper } = host;
  const folder = context.layout.workFolder(key);
  let state: "expected" | "launched" | "started" | "abandoned" = "expected";
  let exit: Ending | undefined;
  let complaint: string | undefined;

  const ended = (ending: Ending): void => {
    exit = ending;
    complaint = readIfThere(segmentPath(context.layout.output(key), "stderr", 0))
      ?.trim()
      .split("\n")
      .at(-1);
    attempt(() => rmSync(context.layout.record(key)));
    const folders = [context.layout.output(key), ...(state === "started" ? [] : [folder])];
    for (const path of folders) host.removeLater(path);
  };

  const abandon = (): undefined => {
    state = "abandoned";
    keeper.send({ type: "stop", key, cause: "lost", graceMs: 0, signal: false });
  };

  return {
    answer: async (request) => {
      if (state !== "expected") throw new Error("it expects no guest");
      const launch = vmLaunch(context, key, assignment, work, hardwareSchema.parse(request));
      state = "launched";
      keeper.watch(key, ended);
      keeper.send({ type: "launch", key, launch });
      const secret = randomBytes(32).toString("hex");
      const open = async (monitor: QmpClient): Promise<Listening> => {
        await secureStream(monitor, { endpoint: "server", folder, account: context.user, key: secret });
        const cpu = await readGuestCpu(monitor);
        return { host: listenHost, port: await listen(monitor, listenHost), key: secret, cpu };
      };
      return QmpClient.talk(folder, () => !exit, open).catch((error) => {
        throw new Error(complaint ?? exit?.detail ?? error.message);
      });
    },
    restore: (task) => {
      if (state !== "launched") return abandon();
      state = "started";
      return takeOver(host, key, folder, task);
    },
    abandon,
  };
}

/** QEMU copies the running guest's memory to the target, and pauses the guest only for the last of it. */
export function liveTransport(host: KeeperHost, options: LiveMoveOptions): Transport<VmWork> {
  const { advertiseHost = "127.0.0.1", bandwidthBytesPerSecond = DEFAULT_BANDWIDTH_BYTES_PER_SECOND } = options;
  return {
    expect: (key, assignment, work) => expectGuest(host, advertiseHost, key, assignment, work),
    watch: watchDirtyRate,
    send: ({ task, predicted, signal, ask, progressed }) =>
      talkTo(task, async (monitor) => {
        const hardware = await hardwareOf(monitor);
        const { key, cpu, ...address } = listeningSchema.parse(await ask(hardware));
        checkTargetCpu(hardware.cpu, cpu);
        await secureStream(monitor, { endpoint: "client", folder: folderOf(task), account: host.context.user, key });
        // What was learnt from an idle guest must not cut short the move of a busy one.
        const oneRoundMs = (1000 * task.stay.assignment.spec.resources.memoryBytes) / bandwidthBytesPerSecond;
        const withinMs = Math.max(MOVE_TIMEOUT.minMs, MOVE_TIMEOUT.factor * Math.max(predicted.durationMs, oneRoundMs));
        try {
          const cost = await migrate(monitor, {
            ...address,
            bytesPerSecond: bandwidthBytesPerSecond,
            withinMs,
            signal,
            progressed,
          });
          task.stay.halted();
          return cost;
        } catch (error) {
          if (!(await reclaim(monitor))) task.stay.halted();
          throw error;
        }
      }),
    takeState: (halted) => {
      const { key, folders } = halted;
      const folder = folderOf(halted);
      // Its stay ends when the keeper hands its process on.
      halted.isHandedOver = true;
      halted.folders = [];
      return {
        restore: (task) => takeOver(host, key, folder, task),
        abandon: () => {
          halted.isHandedOver = false;
          halted.folders = folders;
          halted.stay.stop("migrated", 0);
        },
      };
    },
  };
}
