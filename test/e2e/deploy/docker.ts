import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { parse } from "yaml";
import { parseDurationMs } from "../../../protocol/units.ts";
import { findProgram } from "../../../runtime/tasks/host/files.ts";
import { until } from "../../support/cluster.ts";
import { CHECKOUT, npmEnvironment, quote, SYSTEM_PATH } from "./lab.ts";

// Does with a lab what a Docker engine would do with the Dockerfile and the compose file. It refuses whatever it does
// not understand, so neither file can gain a line that goes untested.

/** The base image's part: this machine's Node.js, and the user `node`. */
async function pullNodeImage(lab) {
  lab.lendNpm("base");
  const box = await lab.box("base");
  await box.sh("id node || useradd --create-home node");
  await box.kill();
}

function copyContext(lab) {
  const ignored = readFileSync(join(CHECKOUT, ".dockerignore"), "utf8").match(/^[^#\n].*/gm);
  const excludes = ignored.map((pattern) =>
    quote(`--exclude=${pattern.replace(/^(\*\*\/)?/, (any) => (any ? "" : "./"))}`),
  );
  const context = lab.store("context");
  execFileSync("sh", ["-c", `tar -c ${excludes.join(" ")} . | tar -x -C ${quote(context.outside)}`], { cwd: CHECKOUT });
  return context.path;
}

/** Runs every instruction but `apt-get`, whose packages this machine has. */
export async function buildImage(lab) {
  await pullNodeImage(lab);
  const lines = readFileSync(join(CHECKOUT, "Dockerfile"), "utf8")
    .replaceAll("\\\n", "")
    .match(/^[A-Z].*/gm);
  const sources = [{ source: copyContext(lab), target: "/from/context" }];
  let image, box;
  for (const [, instruction, text] of lines.map((line) => /^(\w+) (.*)/.exec(line))) {
    if (instruction === "FROM") {
      await box?.kill();
      const [, stage = "image"] = /^node:\d+-bookworm-slim(?: AS (\w+))?$/.exec(text);
      box = await lab.box(stage, { layers: ["base"], mounts: [...sources] });
      sources.push({ source: lab.store(`disks/${stage}`).path, target: `/from/${stage}` });
      image = { layers: [stage, "base"], user: "root", cwd: "/", env: { PATH: SYSTEM_PATH } };
    } else if (instruction === "COPY") {
      const [, stage = "context", from, to] = /^(?:--from=(\w+) )?(.+) (\S+)$/.exec(text);
      const copy = `[ ! -d "$from" ] || from=$from/.; cp -a "$from" ${to}`;
      await box.sh(`mkdir -p ${to}; for file in ${from}; do from=/from/${stage}/$file; ${copy}; done`, image);
    } else if (instruction === "RUN") {
      if (!text.startsWith("apt-get")) await box.sh(text, { ...image, env: { ...npmEnvironment(), ...image.env } });
    } else if (instruction === "WORKDIR") {
      await box.sh(`mkdir -p ${text}`);
      image.cwd = text;
    } else if (instruction === "ENV") Object.assign(image.env, Object.fromEntries([text.split("=")]));
    else if (instruction === "USER") image.user = text;
    else if (instruction === "ENTRYPOINT") image.entrypoint = JSON.parse(text);
    else if (instruction === "CMD") image.command = JSON.parse(text);
    else throw new Error(`the test cannot play the Dockerfile's ${instruction}`);
  }
  await box.kill();
  return image;
}

export async function natsImage(lab, binary) {
  execFileSync("install", ["-D", binary, `${lab.store("disks/nats-image").outside}/usr/local/bin/nats-server`]);
  return { layers: ["nats-image"], user: "root", cwd: "/", env: { PATH: SYSTEM_PATH } };
}

/** As docker-compose reads it, with anchors and variables resolved. */
export function readComposeFile(env = {}) {
  const options = { cwd: CHECKOUT, encoding: "utf8", env: { PATH: process.env.PATH, ...env } };
  return parse(execFileSync(findProgram("docker-compose"), ["--profile", "client", "config"], options));
}

const PLAYED_KEYS = `image build entrypoint command environment user working_dir volumes depends_on healthcheck scale
  cpus mem_limit profiles`.split(/\s+/);
/** These need an engine. */
const UNPLAYED_KEYS = ["ports", "restart", "init", "pull_policy", "network_mode"];

const wordsOf = (command) => (typeof command === "string" ? command.split(" ") : command);

export class Compose {
  containers = new Map();
  starts = new Map();
  /** Thirty processes that load at once would starve the tests that run beside this one. */
  inTurn = pLimit(2);

  constructor(lab, { services, volumes }, images) {
    Object.assign(this, { lab, services, volumes, images });
    for (const [name, service] of Object.entries(services)) {
      const unknown = Object.keys(service).find((key) => ![...PLAYED_KEYS, ...UNPLAYED_KEYS].includes(key));
      if (unknown) throw new Error(`the test cannot play ${name}.${unknown}`);
      lab.addressOf(name);
    }
  }

  /** Resolves when every service outside a profile is healthy, or has exited 0. */
  up(scale = {}) {
    const names = Object.keys(this.services).filter((name) => !this.services[name].profiles);
    return Promise.all(names.map((name) => this.start(name, scale)));
  }

  start(name, scale) {
    const service = this.services[name];
    const start = async () => {
      await Promise.all(Object.keys(service.depends_on ?? {}).map((other) => this.start(other, scale)));
      const replicas = Array.from({ length: scale[name] ?? service.scale ?? 1 }, () =>
        this.inTurn(() => this.load(name)),
      );
      this.containers.set(name, await Promise.all(replicas));
      await Promise.all(this.containers.get(name).map((container) => this.settle(name, container)));
    };
    if (!this.starts.has(name)) this.starts.set(name, start());
    return this.starts.get(name);
  }

  async load(name) {
    const container = await this.create(name);
    const { main } = container;
    await until(() => main.hasEnded || main.stdout + main.stderr, `the first words of ${name}`, 120_000);
    return container;
  }

  /** As `docker compose run`. */
  async run(name, command) {
    const { box, main } = await this.create(name, command);
    const result = await main.ended;
    await box.kill();
    return result;
  }

  mountOf(volume) {
    const [source, target, mode] = volume.split(":");
    if (!target) throw new Error(`the test cannot play the unnamed volume ${source}`);
    if (!source.startsWith("/") && !(source in this.volumes)) throw new Error(`there is no volume ${source}`);
    const path = source.startsWith("/") ? source : this.lab.store(`volumes/${source}`).path;
    return { source: path, target, readOnly: mode === "ro" };
  }

  /** With the `id` of a container that has ended, this starts that one again. */
  async create(name, command, id = randomBytes(6).toString("hex")) {
    const service = this.services[name];
    const image = this.images[service.image];
    const cgroups = service.cpus && {
      cpu: { "cpu.cfs_quota_us": service.cpus * 100_000 },
      memory: { "memory.limit_in_bytes": service.mem_limit },
    };
    const mounts = (service.volumes ?? []).map((volume) => this.mountOf(volume));
    const box = await this.lab.box(service.scale ? id : name, { disk: id, layers: image.layers, mounts, cgroups });
    const options = {
      user: service.user ?? image.user,
      cwd: service.working_dir ?? image.cwd,
      env: { ...image.env, ...service.environment },
    };
    const args = command ?? wordsOf(service.command) ?? (service.entrypoint ? [] : image.command);
    const main = box.spawn([...(wordsOf(service.entrypoint) ?? image.entrypoint ?? []), ...args], options);
    return { box, main, exec: (argv) => box.spawn(argv, options).ended };
  }

  async settle(name, { main, exec }) {
    const { healthcheck } = this.services[name];
    const failure = (what) => new Error(`${name} ${what}:\n${main.stdout}${main.stderr}`);
    if (!healthcheck) {
      if ((await main.ended).code !== 0) throw failure("failed");
      return;
    }
    const deadline = Date.now() + parseDurationMs(healthcheck.start_period);
    // Thirty containers that ask all the time would slow each other's start.
    await main.printed(/is ready|dashboard/i, deadline - Date.now());
    while ((await exec(healthcheck.test.slice(1))).code !== 0) {
      if (main.hasEnded || Date.now() > deadline) throw failure("is not healthy");
      await sleep(250);
    }
  }
}
