import type { Command } from "commander";
import { collect, examples } from "../options.ts";

export function defineCompact(program: Command): void {
  program
    .command("compact")
    .summary("find the fewest nodes on which a scenario still meets its expectations")
    .description(
      "Takes a scenario's nodes away in a random order, and finds by simulation how few still meet its expectations. Does so for each combination of the --vary values, and for several seeds. Exits 1 if a promise was violated, or if no variant fits even on all the nodes.",
    )
    .argument("<scenario>", "a YAML or JSON file")
    .option(
      "--vary <path=a,b,...>",
      "values to try, as --set takes them; a single one is set against the file's own; repeatable",
      collect,
    )
    .option("--set <path=value>", "changes one value in every variant; repeatable", collect)
    .option("--seeds <n>", "how many seeds each variant runs", "11")
    .option("--seed <n>", "the first of them, in place of the scenario's seed")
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
