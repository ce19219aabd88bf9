import type { Command } from "commander";
import { collect, examples } from "../options.ts";

export function defineCompare(program: Command): void {
  program
    .command("compare")
    .summary("simulate variants of a scenario, and set their figures side by side")
    .description(
      "Simulates a scenario with each combination of the --vary values, over several seeds, and prints a table. A change from the first variant is shown only where their seeds' ranges do not overlap. Exits 1 if a promise was violated.",
    )
    .argument("<scenario>", "a YAML or JSON file")
    .requiredOption(
      "--vary <path=a,b,...>",
      "values to try, as --set takes them; a single one is set against the file's own; repeatable",
      collect,
    )
    .option("--set <path=value>", "changes one value in every variant; repeatable", collect)
    .option("--seeds <n>", "how many seeds each variant runs", "3")
    .option("--seed <n>", "the first of them, in place of the scenario's seed")
    .option("--report <file>", "writes one HTML page with the variants' charts side by side")
    .option("--json", "prints the figures and every run's summary as JSON")
    .addHelpText(
      "after",
      examples(
        ["haggle compare what-if.yaml --vary cluster.cells.0.nodes.0.count=-20%", "the same work on 20% fewer nodes"],
        [
          "haggle compare what-if.yaml --vary policy.order=smallest,fifo --report order.html",
          "two policies, with charts",
        ],
      ),
    )
    .action(async (path, flags) => (await import("../actions/compare.ts")).compare(path, flags));
}
