import { join } from "node:path";
import { Command } from "commander";
import { describe, expect, test, vi } from "vitest";
import { readAgentSettings } from "../../cli/actions/agent-config.ts";
import { defineAgent } from "../../cli/commands/agent.ts";
import { useEmptyHome } from "../support/home.ts";

const home = useEmptyHome();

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
    vi.stubEnv("HAGGLE_CONFIG", home.file("agent.yaml", [...lines, ...more].join("\n")));
    for (const name of ["HAGGLE_CELL", "HAGGLE_NAME"]) vi.stubEnv(name, "env");
    vi.stubEnv("HAGGLE_TASK_USER", "");
    vi.stubEnv("HAGGLE_LABEL", "disk=ssd, rack=r1");
    expect(await settingsOf("--name", "flag", "--cpu", "500m", "--resource", "gpu=4")).toMatchObject({
      role: ["node", "broker"],
      name: "flag",
      cell: "env",
      taskUser: "file",
      creds: join(home.cluster.folder, "agent.creds"),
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
    await expect(settingsOf("--config", home.file("a.yaml", "cell: a\nlables: {}\n"))).rejects.toThrow(
      /a.yaml:2:1.*lables.*labels/,
    );
    vi.stubEnv("HAGGLE_LOG_LEVEL", "loud");
    await expect(settingsOf()).rejects.toThrow(/^HAGGLE_LOG_LEVEL: "loud"/);
  });
});
