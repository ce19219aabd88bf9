import { z } from "zod";
import { limits } from "../../../protocol/limits.ts";
import { choiceField } from "../../../protocol/spec/fields.ts";
import { quoted } from "../../../protocol/units.ts";
import { workloadOptionsShape } from "../job-options.ts";
import { filesField } from "../paths.ts";
import { layoutOf, numberIn } from "../row.ts";
import { variedJob } from "../synthetic-job.ts";
import { readWords } from "../table/read.ts";
import type { JobArrival, Skip } from "../types.ts";

export const trSchema = z.strictObject({ format: choiceField(["tr"]), file: filesField, ...workloadOptionsShape });

const LEADING = ["arrival time", "task count", "mean duration"] as const;

/** The traces of the Sparrow, Hawk, Eagle and Megha simulators: a line is a job, with a duration for each task. */
export async function* readTr(files: readonly string[], skip: Skip): AsyncIterable<JobArrival> {
  let jobNumber = 0;
  for await (const row of readWords(files, layoutOf(LEADING))) {
    // Blank lines are not counted, so that they rename no job.
    const name = String(++jobNumber);
    const atMs = 1000 * row.amount("arrival time");
    const count = row.count("task count", limits.tasksPerJob);
    const estimateMs = 1000 * row.amount("mean duration");
    const durationsMs = row.cells.slice(LEADING.length).map((text, index) => {
      const seconds = numberIn(text);
      if (!(seconds >= 0)) throw row.error(`duration ${index + 1}: ${quoted(text)} is not a number of 0 or more`);
      return 1000 * seconds;
    });
    if (durationsMs.length !== count) {
      throw row.error(`the task count is ${count}, but the number of durations is ${durationsMs.length}`);
    }
    if (count === 0) skip("the job has no tasks", row.place);
    else yield { atMs, spec: variedJob({ name, estimateMs }, durationsMs) };
  }
}
