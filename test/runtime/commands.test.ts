import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { readAgentSettings } from "../../cli/actions/agent-config.ts";
import { defineAgent } from "../../cli/commands/agent.ts";
import { InputError } from "../../protocol/errors.ts";
import { newCredentials, writeCredentials } from "../../runtime/credentials.ts";
import { resolveEndpoint } from "../../runtime/endpoint.ts";
import { parseServerAddress } from "../../runtime/server/init.ts";
import { TestCluster } from "../support/cluster.ts";
import { hasOpenssl } from "../support/nats.ts";
import { requires } from "../support/requires.ts";

let cluster;
beforeEach(() => {
  cluster = new TestCluster();
  for (const name of Object.keys(process.env)) if (name.startsWith("HAGGLE_")) vi.stubEnv(name, undefined);
  vi.stubEnv("HAGGLE_HOME", cluster.home);
});
afterEach(() => {
  vi.unstubAllEnvs();
  return cluster.stop();
});

function file(name, content) {
  writeFileSync(join(cluster.folder, name), content);
  return join(cluster.folder, name);
}

describe("which cluster", () => {
  function credentials(path, server) {
    writeCredentials(path, newCredentials("submitter", [server]));
    return path;
  }

  test("options come before the environment, and that before the recorded cluster", () => {
    expect(() => resolveEndpoint()).toThrow(/no cluster is running.*haggle dev/);
    credentials(cluster.options.creds, "nats://127.0.0.1:1");
    expect(resolveEndpoint().servers).toEqual(["nats://127.0.0.1:1"]);
    vi.stubEnv("HAGGLE_CREDS", credentials(join(cluster.folder, "env.creds"), "nats://127.0.0.1:2"));
    expect(resolveEndpoint().servers).toEqual(["nats://127.0.0.1:2"]);
    vi.stubEnv("HAGGLE_SERVER", "127.0.0.1:3, tls://[::1]");
    expect(resolveEndpoint().servers).toEqual(["nats://127.0.0.1:3", "tls://[::1]:4222"]);
    expect(resolveEndpoint({ server: "localhost" })).toMatchObject({
      servers: ["nats://localhost:4222"],
      access: "submitter",
    });
  });

  test("a server that is named gets no recorded credentials, and a password in its URL is never shown", () => {
    credentials(cluster.options.creds, "nats://127.0.0.1:1");
    expect(resolveEndpoint({ server: "127.0.0.1:1" }).authenticator).toBeUndefined();
    const { servers, authenticator } = resolveEndpoint({ server: "nats://me:p%40ss@localhost" });
    expect([servers, authenticator()]).toEqual([["nats://localhost:4222"], { user: "me", pass: "p@ss" }]);
    expect(() => resolveEndpoint({ server: "http://me:secret@localhost" })).toThrow(
      '--server: "http://localhost" is not',
    );
  });

  test("credentials work as Windows saves them, and a damaged file is named but not quoted", () => {
    const text = readFileSync(credentials(cluster.options.creds, "localhost"), "utf8");
    const signed = (creds) => resolveEndpoint({ creds }).authenticator("nonce");
    const saved = Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");
    expect(signed(file("saved.creds", saved))).toEqual(signed(cluster.options.creds));
    const cut = file("cut.creds", text.replace(/("SU\w{10})\w/, "$1"));
    expect(() => signed(cut)).toThrow(
      new InputError(`${cut}: not a credentials file as "haggle init" writes them (its "seed" is missing or damaged)`),
    );
    expect(() => signed(join(cluster.folder, "none"))).toThrow(/none: no such file/);
  });
});

describe("an agent's settings", () => {
  function settingsOf(...args) {
    const program = new Command();
    defineAgent(program);
    const [command] = program.commands;
    command.action(() => {}).parse(args, { from: "user" });
    return readAgentSettings(command.opts(), command);
  }

  test("a flag overrides the environment, which overrides the file", async () => {
    const lines = [
      "role: [node, broker]",
      "cell: file",
      "name: file",
      "taskUser: file",
      "creds: agent.creds",
      "cpu: 8",
      "memory: 1Gi",
    ];
    const more = [
      "resources: { gpu: 1, licence: 2 }",
      "labels: { disk: hdd, kernel: 6.10 }",
      "timing: { heartbeat: 1s }",
    ];
    vi.stubEnv("HAGGLE_CONFIG", file("agent.yaml", [...lines, ...more].join("\n")));
    for (const name of ["HAGGLE_CELL", "HAGGLE_NAME"]) vi.stubEnv(name, "env");
    vi.stubEnv("HAGGLE_TASK_USER", "");
    vi.stubEnv("HAGGLE_LABEL", "disk=ssd, rack=r1");
    expect(await settingsOf("--name", "flag", "--cpu", "500m", "--resource", "gpu=4")).toMatchObject({
      role: ["node", "broker"],
      name: "flag",
      cell: "env",
      taskUser: "file",
      creds: join(cluster.folder, "agent.creds"),
      capacity: { cpuMillis: 500, memoryBytes: 2 ** 30, countableMillis: { gpu: 4000, licence: 2000 } },
      labels: { disk: "ssd", kernel: "6.10", rack: "r1" },
      timing: { heartbeatMs: 1000 },
    });
    expect((await settingsOf("--label", "note=a,b=c")).labels.note).toBe("a,b=c");
  });

  test.for([
    [["--role", "node,master"], /^--role: "master" is not one of node, broker/],
    [["--cpu", "0"], /^--cpu: must be more than 0/],
    [["--memory", "512"], /^--memory: "512" is not a clear size/],
    [["--resource", "gpus=1"], /^--resource gpus: .*did you mean "gpu"/],
    [["--label", "ssd"], /^--label: "ssd" is not of the form NAME=VALUE/],
    [["--label", "cell=b"], /^--label cell: is set by the node itself/],
    [["--name", "@all"], /^--name: must not start with @/],
  ])("%j is refused by its flag's name", async ([args, message]) => {
    await expect(settingsOf(...args)).rejects.toThrow(message);
  });

  test("a mistake in a variable or the file is named by its place", async () => {
    await expect(settingsOf("--config", file("a.yaml", "cell: a\nlables: {}\n"))).rejects.toThrow(
      /a.yaml:2:1.*lables.*labels/,
    );
    vi.stubEnv("HAGGLE_LOG_LEVEL", "loud");
    await expect(settingsOf()).rejects.toThrow(/^HAGGLE_LOG_LEVEL: "loud"/);
  });
});

describe("init", () => {
  test("a host may have ports, and nothing that could leave its place in a file", () => {
    expect(parseServerAddress("VM1.example.org")).toEqual({ host: "vm1.example.org", port: 4222, routePort: 6222 });
    expect(parseServerAddress("[::1]:5000:5001")).toEqual({ host: "::1", port: 5000, routePort: 5001 });
    for (const text of ["", "a b", "a\nb", 'a"', "a:0", "a:70000", "[zz]", "nats://a"]) {
      expect(() => parseServerAddress(text)).toThrow(InputError);
    }
  });

  test("it says what to do next, and replaces nothing", async (context) => {
    requires(context, hasOpenssl, "openssl");
    const { code, stdout } = await cluster.haggle(["init", "my cluster", "--host", "vm1,vm2,vm3"]);
    expect(code).toBe(0);
    expect(stdout).toContain("cd 'my cluster/nats-3' && nats-server --config nats.conf    # on vm3");
    const read = (path) => readFileSync(join(cluster.folder, "my cluster", path), "utf8");
    expect(read("nats-1/nats.conf")).toContain('routes: ["nats-route://vm2:6222", "nats-route://vm3:6222"]');
    expect(read("nats-1/nats.conf")).toContain("sync_interval: always");
    const before = read("agent.creds");
    expect(read("nats-1/nats.conf")).not.toContain(JSON.parse(before).seed);
    expect(await cluster.haggle(["init", "my cluster"])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("exists"),
    });
    expect(read("agent.creds")).toBe(before);
  });

  test("two servers are refused", async () => {
    expect(await cluster.haggle(["init", "--host", "a,b"])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("one server or three"),
    });
    expect(existsSync(join(cluster.folder, "haggle-cluster"))).toBe(false);
  });
});
