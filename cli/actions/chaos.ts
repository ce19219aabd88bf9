import { counted, formatCount, printable } from "../../client/text.ts";
import { chaosScenarioText, runChaosSeed } from "../../harness/chaos/run.ts";
import { hasPassed, type Summary } from "../../harness/sim/simulation.ts";
import { parseInteger } from "../../protocol/spec/fields.ts";
import { formatDuration } from "../../protocol/units.ts";
import { parseFlag } from "../flags.ts";
import type { JsonOption } from "../options.ts";
import { notice, print, printJson } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { problemsOf } from "../output/summary.ts";

interface ChaosFlags extends JsonOption {
  readonly seeds: string;
  readonly from: string;
  readonly print?: string;
}

/** Counts that show that the runs exercised the cluster. */
const TALLIES = {
  tasks: ({ tasks }: Summary) => tasks.submitted,
  moves: ({ migrations }: Summary) => migrations.completed,
  resumedMoves: ({ migrations }: Summary) => migrations.resumed,
  preemptions: ({ placement }: Summary) => placement.preemptions,
  messages: ({ messages }: Summary) => Object.values(messages).reduce((sum, count) => sum + count, 0),
};
type Tally = keyof typeof TALLIES;

export async function chaos(flags: ChaosFlags): Promise<void> {
  const seedIn = (text: string): number => parseInteger(text, 0);
  if (flags.print !== undefined) return print(chaosScenarioText(parseFlag("--print", flags.print, seedIn)).trimEnd());
  const seeds = parseFlag("--seeds", flags.seeds, (text) => parseInteger(text, 1));
  const from = parseFlag("--from", flags.from, seedIn);
  const bar = new ProgressBar();
  const totals: Record<Tally, number> = { tasks: 0, moves: 0, resumedMoves: 0, preemptions: 0, messages: 0 };
  const failures: { seed: number; problems: string[] }[] = [];
  const startedAtMs = performance.now();
  for (let done = 0; done < seeds; done++) {
    bar.update(done / seeds, `seed ${from + done}, ${failures.length} failed`);
    const summary = await runChaosSeed(from + done);
    for (const name of Object.keys(TALLIES) as Tally[]) totals[name] += TALLIES[name](summary);
    if (hasPassed(summary)) continue;
    const problems = problemsOf(summary);
    failures.push({ seed: summary.seed, problems });
    bar.clear();
    if (!flags.json) print(printable(`seed ${summary.seed}: ${problems[0]?.split("\n")[0]}`));
  }
  bar.clear();
  const wallMs = performance.now() - startedAtMs;
  if (flags.json) printJson({ seeds, from, wallSeconds: Math.round(wallMs) / 1000, ...totals, failures });
  else {
    const work = [
      counted(totals.tasks, "task"),
      counted(totals.moves, "move"),
      counted(totals.preemptions, "preemption"),
    ];
    const passed = `${formatCount(seeds - failures.length)} of ${counted(seeds, "seed")} passed`;
    print(
      `${passed} in ${formatDuration(wallMs)}, with ${work.join(", ")} and ${counted(totals.messages, "message")}.`,
    );
  }
  if (!failures[0]) return;
  notice(`to see the messages that led to it: haggle chaos --print ${failures[0].seed} | haggle sim - --validate`);
  process.exitCode = 1;
}
