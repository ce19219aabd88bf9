// What `npm start` runs: a cluster of its own on this machine, and the commands that a user would type.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const home = mkdtempSync(join(tmpdir(), "haggle-tour-"));
// The tour must never reach a cluster that the user's environment names.
const { HAGGLE_SERVER: _server, HAGGLE_CREDS: _creds, ...inherited } = process.env;
const place = { cwd: root, env: { ...inherited, HAGGLE_HOME: home } };
const argvOf = (line) => ["dist/bin/haggle.js", ...line.split(" ")];
const bold = (text) => (process.stdout.isTTY && !process.env.NO_COLOR ? `\x1b[1m${text}\x1b[0m` : text);

function start(line, stderr = "inherit") {
  console.log(bold(`$ haggle ${line}`));
  return spawn(process.execPath, argvOf(line), { ...place, stdio: ["ignore", "inherit", stderr] });
}

async function haggle(line) {
  const [code] = await once(start(line), "close");
  if (code !== 0) throw new Error(`"haggle ${line}" failed`);
}

/** Waits until the counter has printed from this many nodes. */
async function untilCountedOn(nodes) {
  for (let tries = 0; tries < 100; tries++) {
    const { status, stdout } = spawnSync(process.execPath, argvOf("logs counter"), { ...place, encoding: "utf8" });
    if (status !== 0) break;
    if (new Set(stdout.match(/on \S+/g)).size >= nodes) return;
    await sleep(100);
  }
  throw new Error("the counter is not counting");
}

function explain(text) {
  console.log(`\n# ${text}`);
}

function whenReady(dev) {
  return new Promise((resolve, reject) => {
    let printed = "";
    dev.stderr.on("data", (chunk) => {
      process.stderr.write(chunk);
      printed += chunk;
      if (printed.includes("is ready")) resolve();
    });
    dev.on("close", () => reject(new Error('"haggle dev" did not start')));
  });
}

async function tour() {
  await haggle("nodes");

  explain("An array of real processes, spread over the nodes.");
  await haggle("submit examples/array.yaml");
  await haggle("wait primes");
  await haggle("logs primes");

  explain("A service. The agents negotiate where it runs: a broker proposes, nodes offer, one commits.");
  await haggle("submit examples/service.yaml");
  await untilCountedOn(1);
  await haggle("trace --job counter");

  explain("Its node now negotiates with the others, and hands it over with its state.");
  await haggle("migrate counter");
  await untilCountedOn(2);
  await haggle("cancel counter");
  await haggle("logs counter");
}

// Ctrl-C reaches `dev` and the running command too. Outliving them lets the tour tidy up.
process.on("SIGINT", () => {});

explain("A whole cluster on this machine: a NATS server, masters, a broker and three node agents.");
const dev = start("dev --nodes 3 --cpu 2 --memory 1Gi --port 0", "pipe");
const devEnded = once(dev, "close");
try {
  await whenReady(dev);
  await tour();
} catch (error) {
  console.error(`The tour stopped: ${error.message}`);
  process.exitCode = 1;
} finally {
  console.log();
  dev.kill("SIGINT");
  await devEnded;
  rmSync(home, { recursive: true, force: true });
}
if (!process.exitCode) {
  explain('To try your own, leave "npx haggle dev" running, and in another terminal: npx haggle run -- echo hello');
}
