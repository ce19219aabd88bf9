import { createRequire } from "node:module";
import { Command } from "commander";
import { defineAgent } from "./commands/agent.ts";
import { defineBackup, defineRestore } from "./commands/backup.ts";
import { defineChaos } from "./commands/chaos.ts";
import {
  defineDrain,
  defineMigrate,
  defineNodes,
  defineQueues,
  defineRebalance,
  defineTrace,
} from "./commands/cluster.ts";
import { defineDashboard } from "./commands/dashboard.ts";
import { defineDev } from "./commands/dev.ts";
import { defineDoctor } from "./commands/doctor.ts";
import { defineInit } from "./commands/init.ts";
import { defineInject } from "./commands/inject.ts";
import { defineCancel, defineJobs, defineLogs, defineStatus, defineWait, defineWhy } from "./commands/jobs.ts";
import { defineRun, defineSubmit } from "./commands/run.ts";
import { defineSim } from "./commands/sim.ts";
import { defineCompact, defineCompare } from "./commands/variants.ts";

// Every start loads all of commands/, so those files hold only flags and help. Each imports its work, from
// actions/, when it runs.
const COMMANDS: Record<string, ((program: Command) => void)[]> = {
  "Jobs:": [defineRun, defineSubmit, defineWait, defineCancel, defineJobs, defineStatus, defineLogs, defineWhy],
  "The cluster:": [
    defineNodes,
    defineQueues,
    defineDrain,
    defineMigrate,
    defineRebalance,
    defineTrace,
    defineDashboard,
  ],
  "Starting a cluster:": [defineDev, defineAgent, defineInit],
  "Looking after a cluster:": [defineDoctor, defineBackup, defineRestore],
  "Scenarios:": [defineSim, defineCompare, defineCompact, defineInject, defineChaos],
};

export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)("../../package.json") as { version: string };
  const program = new Command("haggle")
    .description("Runs commands, services and VMs on a pool of machines whose agents negotiate where work goes.")
    .version(version)
    .exitOverride()
    .enablePositionalOptions()
    .configureOutput({ outputError: (message, write) => write(message.replace(/^error:/, "haggle:")) })
    .addHelpText(
      "after",
      `
A first job:
  haggle dev                    # a cluster on this machine; leave it running
  haggle run -- echo hello      # in another terminal

"haggle COMMAND --help" shows a command's flags, with examples.`,
    );
  for (const [heading, definitions] of Object.entries(COMMANDS)) {
    program.commandsGroup(heading);
    for (const define of definitions) define(program);
  }
  return program.commandsGroup("Help:").helpCommand(true);
}
