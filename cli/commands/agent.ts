import { type Command, Option } from "commander";
import { collect, examples, withCluster } from "../options.ts";

export function defineAgent(program: Command): void {
  const command = program
    .command("agent")
    .summary("run one process of a real cluster")
    .description(
      `Runs one process of a real cluster. It waits for NATS and reconnects for ever. When it stops, its tasks run on, and the next agent with the same name and state folder adopts them. A flag overrides its environment variable, which overrides the --config file.`,
    );
  const add = (flags: string, help: string, isRepeatable = false): void => {
    const option = new Option(flags, help);
    option.env(`HAGGLE_${option.name().toUpperCase().replaceAll("-", "_")}`);
    command.addOption(isRepeatable ? option.argParser(collect) : option);
  };
  add("--role <role,...>", "node, broker, local-master or global-master; one or several", true);
  add("--cell <name>", "the cell to join (default: a)");
  add(
    "--name <name>",
    "unique in the cluster (default: the host name); with several roles, -broker, -master and -global are added",
  );
  add("--config <file>", "YAML or JSON with these settings, and policy, timing and queues");
  add("--metrics <[host:]port|off>", "serves /metrics and /health (default: 127.0.0.1:7422, or else a free port)");
  add("--log-level <level>", "debug, info, warn or error (default: info)");
  add("--log-format <format>", "text or json (default: text on a terminal, else json)");
  command.optionsGroup("For a node:");
  add("--label <name=value>", "repeatable; in the variable, put commas between them", true);
  add("--cpu <cores>", "to offer (default: all that this machine or container has)");
  add("--memory <size>", "to offer (default: all that this machine or container has)");
  add("--resource <name=amount>", "a countable resource to offer, such as gpu=2; repeatable", true);
  add("--task-user <user>", "whom tasks run as (default: the agent's user, or nobody for root)");
  add("--state-dir <folder>", "where it keeps its tasks and their output (default: under HAGGLE_HOME)");
  add("--output-cap <size>", "the most output to keep of one task (default: 128Mi)");
  add("--limit-memory <true|false>", "kill a task that passes its memory request (default: true)");
  add("--cgroup <path>", "an existing cgroup for its tasks, such as another systemd unit's (default: its own)");
  add("--advertise <address>", "where other nodes can send it a VM (default: its address towards NATS)");
  withCluster(command)
    .addHelpText(
      "after",
      examples(
        ["haggle agent --role global-master,local-master,broker --creds agent.creds", "all but a node, in one process"],
        ["haggle agent --role node --label disk=ssd --resource gpu=2 --creds agent.creds", "offer this machine"],
        ["haggle agent --role node --name extra", 'add a node to the running "haggle dev"'],
      ),
    )
    .action(async (flags) => (await import("../actions/agent.ts")).agent(flags, command));
}
