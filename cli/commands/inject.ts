import type { Command } from "commander";
import { examples, withCluster } from "../options.ts";
import { withScenario } from "./sim.ts";

export function defineInject(program: Command): void {
  withCluster(withScenario(program.command("inject")))
    .summary("play a scenario against a running cluster")
    .description(
      'Plays a scenario\'s workload and steps against a running cluster, which keeps its own nodes and settings. Steps that break or change agents need a cluster that "haggle dev" runs. A step that cannot be played is refused before anything starts. Exits 1 if an expectation failed.',
    )
    .option("--speed <factor>", "plays steps and synthetic tasks this many times faster", "1")
    .addHelpText(
      "after",
      examples(["haggle inject scenarios/hello.yaml --speed 10", "a minute of scenario in six seconds"]),
    )
    .action(async (path, flags) => (await import("../actions/inject.ts")).inject(path, flags));
}
