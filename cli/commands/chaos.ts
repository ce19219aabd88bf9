import type { Command } from "commander";
import { examples } from "../options.ts";

export function defineChaos(program: Command): void {
  program
    .command("chaos")
    .summary("simulate many generated scenarios full of faults")
    .description(
      "Generates a small scenario from each seed, with lost and late messages, partitions, kills, pauses, clock jumps and outages, and simulates it. Each ends by healing and demanding progress. Exits 1 if any seed fails.",
    )
    .option("--seeds <n>", "how many seeds to run", "100")
    .option("--from <seed>", "the first seed", "1")
    .option("--print <seed>", "prints that seed's scenario file, and runs nothing")
    .option("--json", "prints the totals and the failures as JSON")
    .addHelpText(
      "after",
      examples(
        ["haggle chaos --seeds 10000", "a long run"],
        ["haggle chaos --print 17 | haggle sim - --trace 17.jsonl", "look into one seed"],
      ),
    )
    .action(async (flags) => (await import("../actions/chaos.ts")).chaos(flags));
}
