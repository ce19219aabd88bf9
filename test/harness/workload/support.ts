import { checkValue } from "../../../client/files/check.ts";
import { nodeListSchema, readNodeList } from "../../../harness/workload/node-list.ts";
import { openWorkload, workloadSourceSchema } from "../../../harness/workload/source.ts";
import { collect, scratchFolder } from "../../client/files/support.ts";

export const MIB = 2 ** 20;

export function durationsOf({ count, durationsMs, task }) {
  return durationsMs ?? Array(count).fill(task.work.durationMs);
}

/** Readers of workloads and node lists, on files in a scratch folder. */
export function workloadFolder() {
  const scratch = scratchFolder();
  const base = { baseDir: scratch.folder, seed: 1, stream: "test", nodeCount: 10 };
  const brief = (skipped) =>
    skipped.map(({ count, reason, example }) => `${count}: ${reason} (${example.replace(`${scratch.folder}/`, "")})`);
  async function open(source, context = {}) {
    const workload = await openWorkload(checkValue(source, workloadSourceSchema), { ...base, ...context });
    const arrivals = await collect(workload.arrivals());
    return {
      workload,
      arrivals,
      specs: arrivals.map(({ spec }) => spec),
      /** Name, arrival and the tasks' durations, in seconds. */
      jobs: arrivals.map(({ atMs, spec }) => [spec.name, atMs / 1000, durationsOf(spec).map((ms) => ms / 1000)]),
      skipped: brief(workload.skipped),
    };
  }
  return {
    ...scratch,
    open,
    read(format: string, content: string | Buffer, options = {}) {
      scratch.write("log", content);
      return open({ format, file: "log", ...options });
    },
    async nodes(source, context = {}) {
      const { nodes, skipped } = await readNodeList(checkValue(source, nodeListSchema), { ...base, ...context });
      return { nodes, skipped: brief(skipped) };
    },
  };
}
