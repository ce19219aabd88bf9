import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { unpacked } from "../../../client/files/bytes.ts";
import { linesOf, readLines, readText, textLimits } from "../../../client/files/text.ts";
import { collect, SAVINGS, scratchFolder } from "./support.ts";

const { folder, write, refusal } = scratchFolder();
const TEXT = "name: Zoë 🐘\n\nlast line";

test.each(Object.entries(SAVINGS))("a file saved as %s gives the same text and lines", async (_, save) => {
  const path = write("saved", save(TEXT));
  expect(await readText(path)).toBe(TEXT);
  expect(await collect(readLines(path))).toEqual([
    { number: 1, text: "name: Zoë 🐘" },
    { number: 2, text: "" },
    { number: 3, text: "last line" },
  ]);
});

test("lines do not depend on where the stream is cut into chunks", async () => {
  const lines = Array.from({ length: 90 }, (_, index) => (index % 7 ? `line é🐘 ${index}` : ""));
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.values(SAVINGS)),
      fc.integer({ min: 1, max: 40 }),
      async (save, size) => {
        const bytes = save(`${lines.join("\n")}\n`);
        const chunks = Array.from({ length: bytes.length / size + 1 }, (_, n) =>
          bytes.subarray(n * size, (n + 1) * size),
        );
        const read = await collect(linesOf(unpacked(Readable.from(chunks), "x"), "x"));
        expect(read.map(({ text }) => text)).toEqual(lines);
      },
    ),
    { seed: 1, numRuns: 60 },
  );
});

const packed = gzipSync("1 2 3\n".repeat(1000));
test.each([
  ["a cut-off gzip", packed.subarray(0, -12), "bad: the gzip data ends too early; the file was cut off"],
  ["a damaged gzip", Buffer.concat([packed.subarray(0, -8), Buffer.alloc(8, 1)]), "bad: the gzip data is damaged"],
  ["binary data", Buffer.from("\x7fELF\x02\x01\0\0\0\0\0\0"), "bad: holds binary data, not UTF-8 or UTF-16 text"],
  ["a spreadsheet", Buffer.from("PK\x03\x04abc"), "bad: is a zip archive or a spreadsheet; only plain and gzipped"],
])("%s is refused by name", async (_, content, message) => {
  expect(await refusal(readText(write("bad", content)))).toContain(message);
  expect(await refusal(collect(readLines(write("bad", content))))).toContain(message);
});

test("a missing file and a folder are told apart", async () => {
  write("inner/file", "");
  expect(await refusal(readText(join(folder, "absent")))).toBe("absent: no such file");
  expect(await refusal(collect(readLines(join(folder, "inner"))))).toBe("inner: is a folder, not a file");
});

test("a legacy code page is refused in a document and tolerated in a log", async () => {
  const path = write("latin", Buffer.from("a\nZoë\n", "latin1"));
  expect(await refusal(readText(path))).toBe("latin:2: has a character that is not UTF-8; save the file as UTF-8");
  expect(await collect(readLines(path))).toHaveLength(2);
});

test("the size limits count unpacked text", async () => {
  const path = write("big.gz", gzipSync(Buffer.alloc(textLimits.lineLength + 1, "x"), { level: 1 }));
  expect(await refusal(readText(path))).toMatch(/^big.gz: is larger than \dMi$/);
  expect(await refusal(collect(readLines(path)))).toBe("big.gz:1: the line is longer than 32Mi");
});
