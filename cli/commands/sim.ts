import type { Command } from "commander";
import { collect, examples } from "../options.ts";

/** The arguments that `sim` and `inject` share. */
export function withScenario(command: Command): Command {
  return command
    .argument("<scenario>", "a YAML or JSON file, or - for standard input")
    .option("--seed <n>", "in place of the scenario's seed")
    .option("--set <path=value>", "changes one value of the file, or scales it as in -20%; repeatable", collect)
    .option("--attempts <file>", "writes CSV with a row for each stay of a task on a node")
    .option("--trace <file>", 'records every message, for "haggle trace --file"; gzipped if it ends in .gz')
    .option("--json", "prints the summary as JSON");
}

export function defineSim(program: Command): void {
  withScenario(program.command("sim"))
    .summary("play a scenario in virtual time")
    .description(
      "Plays a scenario in virtual time, with the agents of a real cluster, and prints a summary. The same seed gives the same run. Exits 1 if a promise was violated or an expectation failed.",
    )
    .option("--report <file>", "writes one HTML page with charts of the run")
    .option("--validate", "passes every message through the wire format, which is slower")
    .option("--log-level <level>", "shows the agents' logs: debug, info, warn or error")
    .addHelpText(
      "after",
      examples(
        ["haggle sim scenarios/hello.yaml --trace hello.jsonl", "a first run, with its messages recorded"],
        ["haggle sim what-if.yaml --set cluster.cells.0.nodes.0.count=-20%", "the same work on 20% fewer nodes"],
        ["haggle sim what-if.yaml --set policy.order=fifo --json", "another policy, for a script to read"],
      ),
    )
    .action(async (path, flags) => (await import("../actions/sim.ts")).sim(path, flags));
}
