import type { Command } from "commander";
import { collect, examples } from "../options.ts";

export function defineDev(program: Command): void {
  program
    .command("dev")
    .summary("run a whole cluster on this machine")
    .description(
      `Runs a whole cluster on this machine, with a NATS server on loopback, until Ctrl-C. Other commands find it through HAGGLE_HOME, where it keeps its state. Tasks run as you. Ctrl-C stops them, and unfinished work resumes at the next start.`,
    )
    .option("--nodes <n>", "nodes in each cell", "3")
    .option("--cells <n>", "cells, named a, b, c and so on", "1")
    .option("--cpu <cores>", "of each node (default: all of this machine's)")
    .option("--memory <size>", "of each node (default: all of this machine's)")
    .option("--resource <name=amount>", "a countable resource of each node, such as gpu=1; repeatable", collect)
    .option("--label <name=value>", "a label of each node; repeatable", collect)
    .option("--port <port>", "of the NATS server; 0 picks a free one", "4222")
    .option("--brokers <n>", "brokers in each cell", "1")
    .option("--masters <n>", "local masters in each cell; all but one stand by", "1")
    .option("--global-masters <n>", "global masters, which share the queues", "1")
    .option("--config <file>", "YAML or JSON with policy, timing and queues")
    .option("--metrics <[host:]port|off>", "serves /metrics and /health (default: 127.0.0.1:7422, or else a free port)")
    .option("--log-level <level>", "debug, info, warn or error", "warn")
    .addHelpText(
      "after",
      examples(
        ["haggle dev", "three nodes in one cell"],
        ["haggle dev --cells 2 --nodes 4 --cpu 1 --memory 1Gi", "eight small nodes in two cells"],
        ["HAGGLE_HOME=/tmp/other haggle dev --port 0", "a second cluster beside the first"],
      ),
    )
    .action(async (flags) => (await import("../actions/dev.ts")).dev(flags));
}
