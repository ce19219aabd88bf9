// Writes the golden files of a release, by running that release:
//   node test/compat/capture.mjs BUILT_RELEASE test/fixtures/VERSION
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const [release, folder] = process.argv.slice(2).map((path) => resolve(path));
const { Link } = await import(join(release, "dist/runtime/nats/link.js"));
const { resolveEndpoint } = await import(join(release, "dist/runtime/endpoint.js"));

const home = mkdtempSync(join(tmpdir(), "haggle-golden-"));
const options = { cwd: home, env: { ...process.env, HAGGLE_HOME: home }, encoding: "utf8" };
const bin = join(release, "dist/bin/haggle.js");
const haggle = (...args) => execFileSync(process.execPath, [bin, ...args], options);
const save = (name, rows) => writeFileSync(join(folder, name), rows.map((row) => `${JSON.stringify(row)}\n`).join(""));
const base64 = (bytes) => Buffer.from(bytes).toString("base64");

function submit(job) {
  writeFileSync(join(home, "job.json"), JSON.stringify(job));
  haggle("submit", "job.json");
}

mkdirSync(folder, { recursive: true });
const flags = ["--port", "0", "--metrics", "off", "--cpu", "2", "--memory", "4Gi", "--label", "disk=ssd"];
const dev = spawn(process.execPath, [bin, "dev", ...flags], options);
let printed = "";
for (const stream of [dev.stdout, dev.stderr]) {
  stream.on("data", (text) => {
    printed += text;
  });
}
while (!printed.includes("is ready")) await sleep(50);

const link = await Link.open(resolveEndpoint({ creds: join(home, "agent.creds") }), "capture");
const frames = new Map();
const { decodeFrame } = await import(join(release, "dist/protocol/codec.js"));
link.subscribe("haggle.bus.>", ({ data }) => {
  const types = decodeFrame(data).envelopes.map(({ message }) => message.type);
  if (types.some((type) => !frames.has(type))) for (const type of types) frames.set(type, base64(data));
});
await link.settle();

const small = { resources: { cpu: 0.1 } };
haggle("queues", "set", "lab", "--share", "40%", "--quota", "batch.cpu=8");
submit({ name: "array", count: 3, command: "echo out $HAGGLE_TASK_INDEX $A; echo err >&2", env: { A: "é" }, ...small });
submit({ name: "failing", command: "exit 3", retries: 1, queue: "lab", constraints: ["disk = ssd"], ...small });
submit({ name: "slow", duration: "1m", timeout: "200ms", ...small });
submit({ name: "child", duration: "1ms", after: ["array"], ...small });
submit({ name: "doomed", duration: "1ms", after: ["failing"], ...small });
submit({ name: "phased", phases: [{ resource: "disk", duration: "1ms" }] });
submit({ name: "cancelled", count: 2, duration: "forever", ...small });
submit({ name: "moved", type: "service", duration: "forever", health: { every: "1s" }, spread: "node", ...small });
submit({ name: "running", command: ["sleep", "600"], onDisconnect: "wait", ...small });
submit({ name: "waiting", vm: { image: "/images/guest.qcow2" }, resources: { cpu: 64 } });
await sleep(2_000);
haggle("cancel", "cancelled");
haggle("migrate", "moved");
haggle("nodes");
haggle("logs", "array");
await sleep(3_000);

const jobs = JSON.parse(haggle("jobs", "--json"));
save(
  "statuses.jsonl",
  jobs.map(({ job }) => JSON.parse(haggle("status", job, "--json"))),
);
writeFileSync(join(folder, "trace.jsonl"), haggle("trace", "--job", "moved", "--format", "jsonl"));
copyFileSync(join(home, "viewer.creds"), join(folder, "viewer.creds"));
await sleep(200);
const stored = [];
for (const stream of ["CLUSTER", "JOURNAL", "INBOX", "OUTPUT", "TRACE"].map((name) => `HAGGLE_${name}`)) {
  const { state } = await link.manager.streams.info(stream);
  for (let seq = state.first_seq; seq <= (stream === "HAGGLE_TRACE" ? state.first_seq : state.last_seq); seq++) {
    const message = await link.manager.streams.getMessage(stream, { seq });
    if (message) stored.push({ subject: message.subject, data: base64(message.data) });
  }
}
save("streams.jsonl", stored);
save("frames.jsonl", [...new Set(frames.values())]);
await link.close();
dev.kill("SIGINT");
await once(dev, "close");
rmSync(home, { recursive: true, force: true });
