import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { HAGGLE, withCluster } from "./cluster.ts";
import { median, repeat, report, timeMs } from "./measure.ts";

const TIMED_TASKS = 3_000;
const TASKS_PER_JOB = 100;

/** The rate of no-op tasks, and the time that questions take, with few and with many tasks waiting. */
export async function backlog(): Promise<void> {
  let fewRate: number | undefined;
  for (const waiting of [10_000, 1_000_000]) {
    await withCluster(["--nodes", "2", "--cpu", "4"], async ({ client, run }) => {
      // These fill every free slot, but have a lower priority than the timed job.
      const job = { duration: "0s", count: TASKS_PER_JOB, priority: "best-effort" };
      const gate = await client.submit({ duration: "forever", count: 8, preemptible: false });
      for (let submitted = 0; submitted < waiting; submitted += 100 * TASKS_PER_JOB) {
        await Promise.all(Array.from({ length: 100 }, () => client.submit(job)));
      }
      const timed = { duration: "0s", count: TIMED_TASKS };
      const warmUp = run(timed);
      await gate.cancel();
      await warmUp;
      const rate = (1000 * TIMED_TASKS) / median(await repeat(3, () => timeMs(() => run(timed))));
      const depth = `${waiting.toLocaleString("en")} waiting`;
      report(`No-op tasks, ${depth}`, rate, "/s", { "10,000 waiting": fewRate });
      fewRate ??= rate;
      const large = await client.submit({ ...job, count: waiting });
      for (const args of [["jobs"], ["status", large.id]]) {
        const ask = (): Promise<unknown> => promisify(execFile)(process.execPath, [HAGGLE, ...args]);
        report(`haggle ${args[0]}, ${depth}`, median(await repeat(3, () => timeMs(ask))), "ms");
      }
    });
  }
}
