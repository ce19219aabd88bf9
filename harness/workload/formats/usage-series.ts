import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { extract } from "tar-stream";
import { z } from "zod";
import { type Bytes, fileError, peek, readBytes, unpacked } from "../../../client/files/bytes.ts";
import { linesOf } from "../../../client/files/text.ts";
import { choiceField, positiveDurationField, requestField } from "../../../protocol/fields.ts";
import { limits } from "../../../protocol/limits.ts";
import type { Resources } from "../../../protocol/resources.ts";
import { jobOptionsShape } from "../job-options.ts";
import { byName, filesField, isClutter } from "../paths.ts";
import { layoutOf, Row } from "../row.ts";
import { uniformJob } from "../synthetic-job.ts";
import type { Arrival, Skip } from "../types.ts";

export const usageSeriesSchema = z.strictObject({
  format: choiceField(["usage-series"]),
  file: filesField,
  interval: positiveDurationField.default(300_000),
  resources: requestField.prefault({}),
  ...jobOptionsShape,
});

const LAYOUT = layoutOf(["CPU use", "memory use"]);
const HEADER = /^"?cpu\b[^\d]*$/i;
const TAR_MAGIC = { text: "ustar", offset: 257 };

interface Member {
  readonly path: string;
  readonly bytes: Bytes;
}

/** The files in a tar archive, or else the file itself. Each must be read to its end before the next. */
async function* membersOf(file: string): AsyncIterable<Member> {
  const magicEnd = TAR_MAGIC.offset + TAR_MAGIC.text.length;
  const [head, bytes] = await peek(readBytes(file), magicEnd);
  if (head.toString("latin1", TAR_MAGIC.offset, magicEnd) !== TAR_MAGIC.text) return yield { path: file, bytes };
  const archive = extract();
  // A failure anywhere in the pipeline reaches us through the archive.
  pipeline(Readable.from(bytes), archive).catch(() => {});
  try {
    for await (const entry of archive) {
      const path = `${file}/${entry.header.name}`;
      if (entry.header.type !== "file" || entry.header.name.split("/").some(isClutter)) entry.resume();
      else yield { path, bytes: unpacked(Readable.from(entry), path) };
    }
  } catch (error) {
    throw fileError(file, error);
  }
}

async function samplesOf({ path, bytes }: Member, request: Resources): Promise<Resources[]> {
  const samples: Resources[] = [];
  let hasHeader = false;
  let width: number | undefined;
  for await (const line of linesOf(bytes, path)) {
    const text = line.text.trim();
    if (text === "" || text.startsWith("#")) continue;
    if (samples.length === 0 && HEADER.test(text)) {
      hasHeader = true;
      continue;
    }
    const cells = text.split(/\s*[,;]\s*|\s+/).map((cell) => cell.replace(/%$/, ""));
    const row = new Row(path, line.number, cells, LAYOUT);
    if (cells.length > 2 || (!hasHeader && /^\d+,\d+$/.test(text))) {
      throw row.error("a line is CPU use and then memory use, in percent, with a space between and decimal points");
    }
    width ??= cells.length;
    if (cells.length !== width)
      throw row.error(`the first line has ${width === 1 ? "no " : ""}memory use, unlike this one`);
    samples.push({
      ...request,
      cpuMillis: Math.round((request.cpuMillis * row.amount("CPU use")) / 100),
      memoryBytes: Math.round((request.memoryBytes * (row.optionalAmount("memory use") ?? 100)) / 100),
    });
  }
  return samples;
}

/** File names, with as many of their folders as it takes to tell them all apart. */
function namesOf(paths: readonly string[]): string[] {
  const parts = paths.map((path) => path.replace(/\.gz$/, "").split("/"));
  const deepest = parts.reduce((most, { length }) => Math.max(most, length), 0);
  for (let depth = 1; ; depth++) {
    const names = parts.map((steps) => steps.slice(-depth).join("/").slice(-limits.nameLength));
    if (depth >= deepest || new Set(names).size === names.length) return names;
  }
}

/** One task for each file, whose lines are its use over time. */
export async function* readUsageSeries(
  files: readonly string[],
  { interval: intervalMs, resources }: z.output<typeof usageSeriesSchema>,
  skip: Skip,
): AsyncIterable<Arrival> {
  const series: { path: string; samples: Resources[] }[] = [];
  for (const file of files) {
    for await (const member of membersOf(file)) {
      const samples = await samplesOf(member, resources);
      if (samples.length === 0) skip("the file has no samples", `${member.path}:1`);
      else series.push({ path: member.path, samples });
    }
  }
  // An archive gives the same jobs as the folder that it was made from.
  series.sort((left, right) => byName(left.path, right.path));
  const names = namesOf(series.map(({ path }) => path));
  for (const [index, { path, samples }] of series.entries()) {
    const job = { name: names[index] ?? path, resources, use: { kind: "series" as const, intervalMs, samples } };
    yield { atMs: 0, spec: uniformJob(job, 1, samples.length * intervalMs) };
  }
}
