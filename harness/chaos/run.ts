import { Document, isCollection, visit } from "yaml";
import { loadScenario, scenarioFrom } from "../scenario/load.ts";
import { Simulation, type Summary } from "../sim/simulation.ts";
import { chaosScenario } from "./scenario.ts";

/** The codec doubles the run time and changes no result, so only some seeds use it. */
const VALIDATED_ONE_IN = 10;

export async function runChaosSeed(seed: number): Promise<Summary> {
  const validate = seed % VALIDATED_ONE_IN === 0;
  return new Simulation(await loadScenario(scenarioFrom(chaosScenario(seed))), { validate }).run();
}

/** A file that `haggle sim` plays with the same result, with one step on each line. */
export function chaosScenarioText(seed: number): string {
  const document = new Document(chaosScenario(seed), { aliasDuplicateObjects: false });
  document.commentBefore = ` Written by: haggle chaos --print ${seed}`;
  visit(document, {
    Map(key, map, path) {
      const isStep = typeof key === "number" && path.filter((parent) => isCollection(parent)).length === 2;
      if (isStep || map.has("cpu")) map.flow = true;
    },
  });
  return document.toString({ lineWidth: 0 });
}
