import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterEach, beforeEach, expect, test } from "vitest";
import { ledgerKeys } from "../../../protocol/ledger/records.ts";
import { subjects } from "../../../protocol/wire/subjects.ts";
import { placeOf } from "../../../runtime/backup/contents.ts";
import { BackupFile, writeBackupFile } from "../../../runtime/backup/file.ts";

const HEADER = { createdAt: "2026-01-02T03:04:05.000Z", release: "0.2.0", retentionMs: 1000 };
const record = (subject, bytes) => ({ subject, data: Buffer.alloc(bytes, subject) });

let folder;
let path;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), "haggle-test-"));
  path = join(folder, "backup");
});
afterEach(() => rmSync(folder, { recursive: true }));

async function* from(records) {
  yield* records;
}

test("records of any size come back in order, from a file that only its owner can read", async () => {
  const records = [0, 1, 2 ** 20 - 130, 3, 3 * 2 ** 20, 7].map((bytes, index) =>
    record(`haggle.output.${index}`, bytes),
  );
  expect(await writeBackupFile(path, HEADER, from(records))).toBe(statSync(path).size);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  const backup = await BackupFile.open(path);
  const read = [];
  for await (const { subject, data } of backup.records()) read.push([subject, data.equals(records[read.length].data)]);
  await backup.close();
  expect(backup.header).toEqual(HEADER);
  expect(read).toEqual(records.map(({ subject }) => [subject, true]));
});

test("a file that is cut anywhere, or has any byte changed or added, is refused", async () => {
  await writeBackupFile(path, HEADER, from([record("haggle.output.a", 10)]));
  const whole = readFileSync(path);
  const flipped = (at) => whole.map((byte, index) => (index === at ? byte ^ 1 : byte));
  const spoilt = [...whole.keys()].flatMap((at) => [whole.subarray(0, at), flipped(at)]);
  for (const bytes of [...spoilt, Buffer.concat([whole, Buffer.from("\n")])]) {
    writeFileSync(path, bytes);
    await expect(BackupFile.open(path)).rejects.toMatchObject({ name: "InputError" });
  }
});

test.each([
  ["", /is empty/],
  ["command: [true]\n", /is not a file that "haggle backup" wrote/],
  ["haggle-backup 2\nanything", /format 2, and this release reads 1: upgrade/],
  ["haggle-backup 1\n{", /cut short or damaged/],
  [gzipSync("haggle-backup 1\n"), /unpack it with gunzip/],
])("a file that is no backup is refused with the cause: %#", async (bytes, cause) => {
  writeFileSync(path, bytes);
  await expect(BackupFile.open(path)).rejects.toThrow(cause);
});

test("a backup that fails leaves the earlier one, and no draft", async () => {
  await writeBackupFile(path, HEADER, from([]));
  const earlier = readFileSync(path);
  async function* failing() {
    yield record("haggle.output.a", 2 ** 21);
    throw new Error("the server went away");
  }
  await expect(writeBackupFile(path, HEADER, failing())).rejects.toThrow("the server went away");
  expect(readFileSync(path)).toEqual(earlier);
  expect(readdirSync(folder)).toEqual(["backup"]);
});

test("a backup replaces nothing but a backup", async () => {
  writeFileSync(path, "notes");
  mkdirSync(join(folder, "sub"));
  await expect(writeBackupFile(path, HEADER, from([]))).rejects.toThrow(/exists and is not a backup/);
  await expect(writeBackupFile(join(folder, "sub"), HEADER, from([]))).rejects.toThrow(/a folder/);
  await expect(writeBackupFile(join(folder, "no", "file"), HEADER, from([]))).rejects.toThrow(/no such folder/);
  expect(readFileSync(path, "utf8")).toBe("notes");
});

test.each(["default", "a.b *>", "=0041", "día 🙂", "job"])("a record's subject gives back the queue %s", (queue) => {
  const placeAt = (key) => placeOf(subjects.ledgerKey(key));
  expect(placeAt(ledgerKeys.job(queue, "j"))).toEqual({ area: "inbox", kind: "job", queue });
  expect(placeAt(ledgerKeys.cancel(queue, "j"))).toEqual({ area: "inbox", kind: "other", queue });
  expect(placeAt(ledgerKeys.queue(queue))).toEqual({ area: "cluster", kind: "queue", queue });
  expect(placeAt(ledgerKeys.journal(queue))).toEqual({ area: "journal", kind: "other", queue });
});

test("a backup cannot send to any subject outside the ledger and the output", () => {
  const others = ["$JS.API.STREAM.DELETE.X", "haggle.bus.command.n", "haggle.output.>", "haggle.output.a b", "haggle"];
  expect(others.filter(placeOf)).toEqual([]);
});
