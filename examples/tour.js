// What `npm start` runs: a cluster of its own on this machine, and the commands that a user would type.
// Off Linux its tasks are synthetic, and where no cluster can start it shows the simulator.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
// The temporary folder of macOS is too deep for the paths of sockets.
const home = mkdtempSync(join(process.platform === "darwin" ? "/tmp" : tmpdir(), "haggle-tour-"));
// The tour must never reach a cluster that the user's environment names.
const { HAGGLE_SERVER: _server, HAGGLE_CREDS: _creds, ...inherited } = process.env;
const place = { cwd: root, env: { ...inherited, HAGGLE_HOME: home } };
const argvOf = (line) => ["dist/bin/haggle.js", ...line.split(" ")];
const bold = (text) => (process.stdout.isTTY && !process.env.NO_COLOR ? `\x1b[1m${text}\x1b[0m` : text);

/** `paths` follow the words of `line`, and may hold spaces. */
function start(line, { paths = [], stderr = "inherit" } = {}) {
  console.log(bold(["$ haggle", line, ...paths].join(" ")));
  return spawn(process.execPath, [...argvOf(line), ...paths], { ...place, stdio: ["ignore", "inherit", stderr] });
}

async function haggle(line, ...paths) {
  const [code] = await once(start(line, { paths }), "close");
  if (code !== 0) throw new Error(`"haggle ${line}" failed`);
}

/** Repeats a command, unseen, until its output passes the test. */
async function untilPrinted(line, passes) {
  for (let tries = 0; tries < 100; tries++) {
    const { status, stdout } = spawnSync(process.execPath, argvOf(line), { ...place, encoding: "utf8" });
    if (status !== 0) break;
    if (passes(stdout)) return;
    await sleep(100);
  }
  throw new Error(`"haggle ${line}" does not show the service running`);
}

function untilCountedOn(nodes) {
  return untilPrinted("logs counter", (text) => new Set(text.match(/on \S+/g)).size >= nodes);
}

function explain(text) {
  console.log(`\n# ${text}`);
}

function becomesReady(dev) {
  return new Promise((resolve) => {
    let printed = "";
    dev.stderr.on("data", (chunk) => {
      process.stderr.write(chunk);
      printed += chunk;
      if (printed.includes("is ready")) resolve(true);
    });
    dev.on("close", () => resolve(false));
  });
}

async function tourCommands() {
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

async function tourSyntheticTasks() {
  explain("Commands and VMs need a Linux node, so these tasks are synthetic: they only hold their resources.");
  await haggle("run --detach --name render --count 6 --duration 1s");
  await haggle("wait render");
  await haggle("status render");

  explain("A service. The agents negotiate where it runs: a broker proposes, nodes offer, one commits.");
  await haggle("run --detach --name web --service --duration forever --memory 32Mi");
  await untilPrinted("status web --json", (text) => JSON.parse(text).tasks[0]?.state === "running");
  await haggle("trace --job web");

  explain("Its node now negotiates with the others, and hands it over.");
  await haggle("migrate web");
  await haggle("cancel web");
}

/** False if the cluster cannot start, as where there is no nats-server. It has then said why. */
async function tourCluster() {
  explain("A whole cluster on this machine: a NATS server, masters, a broker and three node agents.");
  const dev = start("dev --nodes 3 --cpu 2 --memory 1Gi --port 0", { stderr: "pipe" });
  const devEnded = once(dev, "close");
  try {
    if (!(await becomesReady(dev))) return false;
    await haggle("nodes");
    await (process.platform === "linux" ? tourCommands() : tourSyntheticTasks());
    return true;
  } finally {
    console.log();
    dev.kill("SIGINT");
    await devEnded;
  }
}

async function tourSimulator() {
  explain("Three nodes, an array and a service, with the same agents in virtual time.");
  const trace = join(home, "hello.jsonl");
  await haggle("sim scenarios/hello.yaml --trace", trace);

  explain("The agents negotiate where the service runs: a broker proposes, nodes offer, one commits.");
  await haggle("trace --job web --file", trace);

  explain("A task outgrows its node, which finds it another.");
  await haggle("sim scenarios/overload.yaml");
}

// Ctrl-C reaches `dev` and the running command too. Outliving them lets the tour tidy up.
let isInterrupted = false;
process.on("SIGINT", () => {
  isInterrupted = true;
});

async function tour() {
  const isWindows = process.platform === "win32";
  if (!isWindows && (await tourCluster())) {
    const job = process.platform === "linux" ? "-- echo hello" : "--duration 5s";
    explain(`To try your own, leave "npx haggle dev" running, and in another terminal: npx haggle run ${job}`);
    return;
  }
  if (isInterrupted) throw new Error("interrupted");
  const cause = isWindows ? "On Windows a cluster needs WSL" : "The cluster could not start, for the reason above";
  explain(`${cause}, so the tour shows the simulator.`);
  await tourSimulator();
  explain("To try your own, change a file in scenarios/ and play it: npx haggle sim FILE");
}

try {
  await tour();
} catch (error) {
  console.error(`The tour stopped: ${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(home, { recursive: true, force: true });
}
