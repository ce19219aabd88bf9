import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { unpack } from "msgpackr";
import { expect, onTestFinished, test } from "vitest";
import { readTraceFile } from "../../client/trace/file.ts";
import { RELEASE } from "../../protocol/compat/release.ts";
import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { decodeFrame } from "../../protocol/wire/codec.ts";
import { readCredentials } from "../../runtime/credentials.ts";
import { TestCluster } from "../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../support/nats.ts";
import { requires } from "../support/requires.ts";

// capture.mjs had release 0.1.0 write these files. They are never edited.
const pathOf = (name) => join(import.meta.dirname, "../fixtures/0.1.0", name);
const rowsOf = (name) => readFileSync(pathOf(name), "utf8").trimEnd().split("\n").map(JSON.parse);
const stored = rowsOf("streams.jsonl").map(({ subject, data }) => ({ subject, data: Buffer.from(data, "base64") }));

test("agents call their release what the package does", () => {
  expect(RELEASE).toBe(JSON.parse(readFileSync("package.json", "utf8")).version);
});

test("every kind of ledger record opens whole, and is written back in its own version", () => {
  const kinds = new Set();
  for (const { data } of stored.filter(({ subject }) => subject.startsWith("haggle.ledger."))) {
    const { value } = ledgerFormat.decode(data);
    expect(unpack(ledgerFormat.encode(value))).toEqual(unpack(data));
    kinds.add(value.kind);
  }
  expect(kinds).toEqual(new Set(["job", "cancel", "queue", "cell-lease", "global-lease", "journal"]));
});

test("its frames open whole", () => {
  const frames = rowsOf("frames.jsonl").map((text) => Buffer.from(text, "base64"));
  expect(frames.length).toBeGreaterThan(20);
  for (const frame of frames) {
    const { envelopes, problems } = decodeFrame(frame);
    expect(problems).toEqual([]);
    expect(envelopes).toEqual(unpack(frame)[1]);
  }
});

test("its trace files open whole", async () => {
  const records = [];
  for await (const record of readTraceFile(pathOf("trace.jsonl"))) records.push(record);
  expect(records).toEqual(rowsOf("trace.jsonl"));
});

test("its credentials open whole, and those of a later release are named as such", async () => {
  const written = JSON.parse(readFileSync(pathOf("viewer.creds"), "utf8"));
  expect(readCredentials(pathOf("viewer.creds"))).toEqual(written);
  const cluster = new TestCluster();
  onTestFinished(() => cluster.stop());
  writeFileSync(join(cluster.folder, "later.creds"), JSON.stringify({ ...written, version: 2 }));
  expect(() => readCredentials(join(cluster.folder, "later.creds"))).toThrow(/a later release wrote it.*upgrade/);
});

test("masters on its ledger show the same jobs, results, output and trace", async (context) => {
  requires(context, hasOpenssl, "openssl");
  const cluster = await SecureCluster.start();
  onTestFinished(() => cluster.stop());
  const { link } = await cluster.makeStreams();
  for (const { subject, data } of stored) await link.stream.publish(subject, data);
  await Promise.all([
    cluster.startAgent(["--role", "global-master", "--name", "global-1"]),
    cluster.startAgent(["--role", "local-master", "--name", "a-master-1"]),
  ]);

  const statuses = rowsOf("statuses.jsonl");
  const shown = await Promise.all(statuses.map(({ job }) => cluster.json(["status", job])));
  for (const [index, { notes: _, recommendation: __, ...status }] of statuses.entries()) {
    // Why a task waits depends on the nodes, of which there are none now.
    const tasks = status.tasks.map(({ reason, ...task }) => (task.state === "pending" ? task : { ...task, reason }));
    expect(shown[index]).toMatchObject({ ...status, tasks });
  }
  expect((await cluster.haggle(["logs", "array"])).stdout).toBe("out 0 é\nout 1 é\nout 2 é\n");
  const [, { records }] = unpack(stored.at(-1).data);
  const trace = (await cluster.haggle(["trace", "--format", "jsonl"])).stdout.trimEnd().split("\n").map(JSON.parse);
  expect(trace).toContainEqual(records[0]);
});
