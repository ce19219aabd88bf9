import { z } from "zod";
import type { VisibleState } from "../../../../policy/learned-cost.ts";
import { MEBIBYTE } from "../../../../protocol/units.ts";
import type { HostTask } from "../host-task.ts";
import { talkTo } from "./guest.ts";

const FIRST_SAMPLE_AFTER_MS = 5_000;
const SAMPLE_EVERY_MS = 60_000;
const SAMPLE_SECONDS = 1;
const RESULT_AFTER_MS = 2_000;
/** QEMU's maximum. */
const PAGES_PER_GIBIBYTE = 4_096;

/** In MiB/s. It is absent or negative for a guest of under 128 MiB, which QEMU does not sample. */
const resultSchema = z.object({ "dirty-rate": z.number().nonnegative() });

/** Has QEMU sample how fast the guest rewrites its memory, for as long as the guest is here. Gives the latest figure. */
export function watchDirtyRate(task: HostTask): () => VisibleState {
  let dirtyBytesPerSecond: number | undefined;
  let timer: NodeJS.Timeout | undefined;
  let isGone = false;
  const after = (delayMs: number, step: () => Promise<void>): void => {
    if (!isGone) timer = setTimeout(step, delayMs).unref();
  };
  // QEMU serves one conversation at a time, so each is brief. A guest that does not answer keeps its last figure.
  const ask = async (command: string, parameters?: object): Promise<unknown> => {
    if (task.stay.state.name !== "running" || task.stay.isTransferring) return undefined;
    return talkTo(task, (monitor) => monitor.run(command, parameters)).catch(() => undefined);
  };
  const begin = async (): Promise<void> => {
    await ask("calc-dirty-rate", { "calc-time": SAMPLE_SECONDS, "sample-pages": PAGES_PER_GIBIBYTE });
    after(RESULT_AFTER_MS, read);
  };
  const read = async (): Promise<void> => {
    const result = resultSchema.safeParse(await ask("query-dirty-rate")).data;
    if (result) dirtyBytesPerSecond = result["dirty-rate"] * MEBIBYTE;
    after(SAMPLE_EVERY_MS, begin);
  };
  after(FIRST_SAMPLE_AFTER_MS, begin);
  void task.gone.then(() => {
    isGone = true;
    clearTimeout(timer);
  });
  return () => ({ dirtyBytesPerSecond });
}
