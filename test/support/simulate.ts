import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { failuresOf } from "../../cli/output/summary.ts";
import { loadScenario, readScenario, scenarioFrom } from "../../harness/scenario/load.ts";
import { REAL_ROLES } from "../../harness/sim/roles.ts";
import { hasPassed, Simulation } from "../../harness/sim/simulation.ts";

/** An object in the shape of a scenario file, the YAML text of one, or the path of one. */
export async function scenarioOf(source, set = []) {
  if (typeof source !== "string") return loadScenario(scenarioFrom(source));
  if (/^\S+\.(yaml|json)$/.test(source)) return loadScenario(await readScenario(source, set));
  const folder = mkdtempSync(join(tmpdir(), "haggle-scenario-"));
  try {
    writeFileSync(join(folder, "scenario.yaml"), source);
    return await loadScenario({ ...(await readScenario(join(folder, "scenario.yaml"), set)), baseDir: "." });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/**
 * Simulates a scenario, with every message passed through the codec. Throws, with the messages that led to it, on a
 * violation or a failed expectation, unless `mayFail`. `set` takes the texts of `--set`, for YAML and paths.
 * `roles` replaces some of the agents. `trace: false` and `validate: false` speed up a large run.
 */
export async function simulate(source, { set = [], roles = {}, mayFail = false, trace = true, validate = true } = {}) {
  const records = [];
  const logs = [];
  const simulation = new Simulation(await scenarioOf(source, set), {
    roles: { ...REAL_ROLES, ...roles },
    validate,
    onMessage: trace ? (record) => records.push(record) : undefined,
    onLog: (atMs, level, agent, text) => logs.push({ time: atMs / 1000, level, agent, text }),
  });
  const summary = await simulation.run();
  if (!mayFail && !hasPassed(summary)) throw new Error(failuresOf(summary));
  return { summary, attempts: [...simulation.attempts()], trace: records, logs };
}
