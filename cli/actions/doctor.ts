import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { examine } from "../../client/doctor/examine.ts";
import { haggleHome } from "../../runtime/home.ts";
import type { JsonOption } from "../options.ts";
import { formatReport } from "../output/findings.ts";
import { print, printJson } from "../output/print.ts";
import { type AgentFlags, readAgentSettings } from "./agent-config.ts";

export async function doctor(flags: AgentFlags & JsonOption, command: Command): Promise<void> {
  const { server, creds, cgroup, stateDir = haggleHome(), ...config } = await readAgentSettings(flags, command);
  // Under "haggle dev", even root's tasks run as root.
  const isDev = !server && !creds && existsSync(join(haggleHome(), "dev"));
  const taskUser = config.taskUser ?? (process.getuid?.() === 0 && !isDev ? "nobody" : undefined);
  const report = await examine({ server, creds, cgroup, stateDir, taskUser });
  const findings = (["machine", "cluster"] as const).flatMap((area) => report[area].map((each) => ({ area, ...each })));
  const isHealthy = findings.every(({ status }) => status !== "failure");
  const { stdout } = process;
  if (flags.json) printJson({ ok: isHealthy, findings });
  else
    print(
      formatReport(report, { columns: stdout.columns || undefined, hasColors: stdout.isTTY && stdout.hasColors() }),
    );
  if (!isHealthy) process.exitCode = 1;
}
