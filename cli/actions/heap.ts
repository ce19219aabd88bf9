import { spawn } from "node:child_process";
import { once } from "node:events";
import { getHeapStatistics } from "node:v8";
import { ClusterError } from "../../protocol/errors.ts";
import { formatBytes, MEBIBYTE } from "../../protocol/units.ts";
import { notice } from "../output/print.ts";

const HEAP_FLAG = /--max[-_]old[-_]space[-_]size/;

/**
 * Node's heap stops at about 4 GiB, and cannot grow once it runs. If `bytes` would not fit, this runs the whole command
 * again with a larger heap, and gives true when that has ended. A limit that the user has set stands.
 */
export async function rerunIfHeapIsShort(bytes: number, hasReadStandardInput: boolean): Promise<boolean> {
  const isChosen = HEAP_FLAG.test([...process.execArgv, process.env.NODE_OPTIONS].join());
  if (isChosen || bytes <= getHeapStatistics().heap_size_limit) return false;
  const flag = `--max-old-space-size=${Math.ceil(bytes / MEBIBYTE)}`;
  const need = `this run may need up to ${formatBytes(bytes)} of memory`;
  notice(hasReadStandardInput ? `${need}; if it runs out, set NODE_OPTIONS=${flag}` : need);
  if (hasReadStandardInput) return false;
  const child = spawn(process.execPath, [...process.execArgv, flag, ...process.argv.slice(1)], { stdio: "inherit" });
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(name, () => child.kill(name));
  await once(child, "exit");
  if (child.exitCode === null) throw new ClusterError(`the simulation was ended by ${child.signalCode}`);
  process.exitCode = child.exitCode;
  return true;
}
