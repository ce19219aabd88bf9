import type { Command } from "commander";
import { collect, examples } from "../options.ts";

function withVariants(command: Command, seeds: string): Command {
  return command
    .argument("<scenario>", "a YAML or JSON file")
    .option(
      "--vary <path=a,b,...>",
      "values to try, as --set takes them; a single one is set against the file's own; repeatable",
      collect,
    )
    .option("--set <path=value>", "changes one value in every variant; repeatable", collect)
    .option("--seeds <n>", "how many seeds each variant runs", seeds)
    .option("--seed <n>", "the first of them, in place of the scenario's seed");
}

export function defineCompare(program: Command): void {
  withVariants(program.command("compare"), "3")
    .summary("simulate variants of a scenario, and set their figures side by side")
    .description(
      "Simulates a scenario with each combination of the --vary values and of those in its compare section, over several seeds, and prints a table. A change from the first variant is shown only where their seeds' ranges do not overlap. Exits 1 if a promise was violated.",
    )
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
        ["haggle compare scenarios/papers/megha-designs.yaml", "a file that says what to vary"],
      ),
    )
    .action(async (path, flags) => (await import("../actions/compare.ts")).compare(path, flags));
}

export function defineCompact(program: Command): void {
  withVariants(program.command("compact"), "11")
    .summary("find the fewest nodes on which a scenario still meets its expectations")
    .description(
      "Takes a scenario's nodes away in a random order, and finds by simulation how few still meet its expectations. Does so for each combination of the --vary values, and for several seeds. Exits 1 if a promise was violated, or if no variant fits even on all the nodes.",
    )
    .option("--json", "prints every trial as JSON")
    .addHelpText(
      "after",
      examples([
        "haggle compact reclaim.yaml --vary policy.admission=request,reclaim",
        "how many nodes an admission rule would save",
      ]),
    )
    .action(async (path, flags) => (await import("../actions/compact.ts")).compact(path, flags));
}
