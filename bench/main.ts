import { availableParallelism, cpus, loadavg } from "node:os";
import { backlog } from "./backlog.ts";
import { idle, soak } from "./fleet.ts";
import { moves } from "./moves.ts";
import { rates } from "./rates.ts";
import { cell, largeCell, scale, yahoo } from "./simulated.ts";

const BENCHMARKS: Record<string, () => unknown> = {
  rates,
  backlog,
  idle,
  yahoo,
  scale,
  cell,
  soak,
  moves,
  "large-cell": largeCell,
};
/** The others take many minutes each. */
const QUICK = ["rates", "backlog", "idle", "yahoo"];

const names = process.argv.length > 2 ? process.argv.slice(2) : QUICK;
const unknown = names.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown !== undefined) {
  console.error(`There is no benchmark ${unknown}. Choose from: ${Object.keys(BENCHMARKS).join(", ")}.`);
  process.exit(2);
}
console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node.js ${process.version}, load ${loadavg()[0]}`);
for (const name of names) {
  console.log(`\n${name}`);
  await BENCHMARKS[name]?.();
}
