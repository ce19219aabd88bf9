import { z } from "zod";
import { linesOf } from "../../../client/files/text.ts";
import type { Resources } from "../../../protocol/resources.ts";
import { choiceField, positiveDurationField, requestField } from "../../../protocol/spec/fields.ts";
import { type ArchiveEntry, readEach } from "../archive.ts";
import { workloadOptionsShape } from "../job-options.ts";
import { filesField } from "../paths.ts";
import { layoutOf, TableRow } from "../row.ts";
import { uniformJob } from "../synthetic-job.ts";
import type { JobArrival, Skip } from "../types.ts";

export const usageSeriesSchema = z.strictObject({
  format: choiceField(["usage-series"]),
  file: filesField,
  interval: positiveDurationField.default(300_000),
  resources: requestField.prefault({}),
  ...workloadOptionsShape,
});

const LAYOUT = layoutOf(["CPU use", "memory use"]);
const HEADER = /^"?cpu\b[^\d]*$/i;

async function samplesOf({ path, bytes }: ArchiveEntry, request: Resources): Promise<Resources[]> {
  const samples: Resources[] = [];
  let hasHeader = false;
  let width: number | undefined;
  for await (const line of linesOf(bytes, path)) {
    const text = line.text.trim();
    if (text === "" || text.startsWith("#")) continue;
    if (samples.length === 0 && HEADER.test(text)) {
      hasHeader = true;
      // Under a header of one column, 6,5 has a decimal comma.
      if (!/mem|ram/i.test(text)) width = 1;
      continue;
    }
    const cells = text.split(/\s*[,;]\s*|\s+/).map((cell) => cell.replace(/%$/, ""));
    const row = new TableRow(path, line.number, cells, LAYOUT);
    if (cells.length > 2 || (!hasHeader && /^\d+,\d+$/.test(text))) {
      throw row.error("a line is CPU use and then memory use, in percent, with a space between and decimal points");
    }
    width ??= cells.length;
    if (cells.length !== width) {
      const hint = /^\d+,\d+$/.test(text) ? "; numbers take a decimal point" : "";
      throw row.error(`the first line has ${width === 1 ? "no " : ""}memory use, unlike this one${hint}`);
    }
    samples.push({
      ...request,
      cpuMillis: Math.round((request.cpuMillis * row.amount("CPU use")) / 100),
      memoryBytes: Math.round((request.memoryBytes * (row.optionalAmount("memory use") ?? 100)) / 100),
    });
  }
  return samples;
}

/** One task for each file, whose lines are its use over time. */
export async function* readUsageSeries(
  files: readonly string[],
  { interval: intervalMs, resources }: z.output<typeof usageSeriesSchema>,
  skip: Skip,
): AsyncIterable<JobArrival> {
  const series = await readEach(files, async (member) => {
    const samples = await samplesOf(member, resources);
    if (samples.length === 0) skip("the file has no samples", `${member.path}:1`);
    return samples.length > 0 ? samples : undefined;
  });
  for (const { name, content: samples } of series) {
    const job = { name, resources, use: { kind: "series" as const, intervalMs, samples } };
    yield { atMs: 0, spec: uniformJob(job, 1, samples.length * intervalMs) };
  }
}
