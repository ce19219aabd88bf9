import { spawnSync } from "node:child_process";
import { accessSync, constants, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { findNatsServer } from "../../../runtime/server/find.ts";
import { RECOMMENDED_NATS_VERSION } from "../../../runtime/server/versions.ts";
import { findOwnCgroup } from "../../../runtime/tasks/host/cgroups.ts";
import { attempt, findProgram } from "../../../runtime/tasks/host/files.ts";
import { requires } from "../../support/requires.ts";
import { buildImage, Compose, natsImage, readComposeFile } from "./docker.ts";
import { CHECKOUT, canBuildLab, LAB_NEEDS, Lab } from "./lab.ts";

const composeProgram = findProgram("docker-compose");
const canLimit = ["cpu", "memory"].every((controller) =>
  attempt(() => accessSync(findOwnCgroup(controller).path, constants.W_OK) ?? true),
);

test("docker-compose accepts the file, which publishes ports on loopback only", (context) => {
  requires(context, composeProgram, "docker-compose");
  const checked = spawnSync(composeProgram, ["config", "-q"], { cwd: CHECKOUT, encoding: "utf8" });
  expect(checked).toMatchObject({ status: 0, stderr: "" });
  const ports = Object.values(readComposeFile().services).flatMap((service) => service.ports ?? []);
  expect(ports.sort()).toEqual(["127.0.0.1:4222:4222/tcp", "127.0.0.1:8750:8750/tcp"]);
});

test("running a client revives no service, and removing a node leaves no volume", (context) => {
  requires(context, composeProgram, "docker-compose");
  const { services } = readComposeFile();
  expect([services.cli.depends_on, services.inject.depends_on]).toEqual([undefined, undefined]);
  expect(
    [...services["a-node"].volumes, ...services["b-node"].volumes].filter((each) => !each.endsWith(":ro")),
  ).toEqual([]);
});

test("the guide and the compose file pin the recommended NATS", () => {
  for (const file of ["docs/getting-started/first-cluster.md", "docker-compose.yml"]) {
    const pinned = readFileSync(join(CHECKOUT, file), "utf8").match(/(?<=nats:|nats-server-v|download\/v)2[\d.]+/g);
    expect(new Set(pinned)).toEqual(new Set([RECOMMENDED_NATS_VERSION]));
  }
});

describe("the compose cluster, with 20 nodes in network namespaces", { timeout: 120_000 }, () => {
  let lab, compose, isUp;
  afterAll(() => lab?.close());

  const cli = async (...args) => {
    const { code, stdout, stderr } = await compose.run("cli", args);
    expect(code, stderr).toBe(0);
    return stdout;
  };
  const first = (service) => compose.containers.get(service)[0];

  test("comes up healthy from the Dockerfile's files", { timeout: 400_000 }, async (context) => {
    requires(context, composeProgram, "docker-compose");
    requires(context, canBuildLab, LAB_NEEDS);
    requires(context, canLimit, "cgroup v1, to limit CPU and memory");
    lab = await Lab.open();
    const server = await findNatsServer(console.error);
    const file = readComposeFile({ HAGGLE_NODE_CPUS: "0.75" });
    compose = new Compose(lab, file, {
      [file.services.init.image]: await buildImage(lab),
      [file.services.nats.image]: await natsImage(lab, findProgram(server) ?? server),
    });
    await compose.up({ "a-node": 10, "b-node": 8 });

    const nodes = JSON.parse(await cli("nodes", "--json"));
    for (const cell of ["a", "b"]) {
      const services = [`${cell}-node`, `${cell}-ssd`];
      const ids = services.flatMap((service) => compose.containers.get(service) ?? []).map(({ box }) => box.name);
      expect(nodes.flatMap((node) => (node.cell === cell ? node.name : [])).sort()).toEqual(ids.sort());
    }
    expect(nodes).toHaveLength(20);
    for (const node of nodes) {
      expect(node).toMatchObject({ state: "ready", capacity: { cpu: node.labels.disk ? 1 : 0.75, memory: 2 ** 30 } });
    }
    isUp = true;
  });

  test("plays the inject service's scenario, with moves for overload and by force", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    const { code, stdout, stderr } = await compose.run("inject", [...compose.services.inject.command, "--speed", "2"]);
    expect(code, stdout + stderr).toBe(0);
    expect(stdout).toMatch(/5 of 5 met/);
  });

  test("keeps credentials from tasks, and all but the viewer's from the dashboard", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    const script = "id -un; test -e /secrets/agent.creds && ! test -r /secrets/agent.creds";
    expect(await cli("run", "--cpu", "0.1", "--", "sh", "-c", script)).toBe("nobody\n");
    expect((await first("dashboard").exec(["ls", "/secrets"])).stdout).toBe("viewer.creds\n");
    expect((await first("a-node").exec(["curl", "-s", "nats:8222"])).code).toBe(7);
  });

  test("serves the dashboard and the metrics beyond their containers", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    const get = async (...args) => (await first("a-node").exec(["curl", "-fsS", ...args])).stdout;
    expect(await get("-H", "Host: localhost:8750", "dashboard:8750")).toMatch(/<title>.*Haggle/);
    expect(await get("b-master-1:7422/metrics", "b-master-2:7422/metrics")).toContain('{cell="b",state="ready"} 8');
  });

  test("takes back a restarted node under its name, and a recreated one as a new node", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    const [restarted, removed] = compose.containers.get("a-node").slice(-2);
    await Promise.all([restarted.box.kill(), removed.box.kill()]);
    for (const id of [restarted.box.name, undefined]) {
      const container = await compose.create("a-node", undefined, id);
      await compose.settle("a-node", container);
      const { name } = container.box;
      expect(await cli("run", "--cpu", "0.1", "--constraint", `node = ${name}`, "--", "hostname")).toBe(`${name}\n`);
    }
  });

  test("keeps its credentials at the next start, and works on without half of its masters", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    // As release 0.1.0 wrote it.
    const config = join(lab.store("volumes/nats-config").outside, "nats.conf");
    writeFileSync(config, readFileSync(config, "utf8").replace(/^.*max_file_store.*\n/m, ""));
    expect(await compose.run("init")).toMatchObject({ code: 0, stdout: expect.stringMatching(/Keeping/) });
    expect(readFileSync(config, "utf8")).toMatch(/max_file_store: \d+/);
    const halves = ["global-1", "a-master-1", "b-master-1", "a-broker-1", "b-broker-1"].map(first);
    await Promise.all(halves.map(({ main }) => main.kill("SIGTERM")));
    expect(await cli("run", "--cpu", "0.1", "--constraint", "cell = b", "--", "echo", "still")).toBe("still\n");
  });
});
