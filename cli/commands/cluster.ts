import { type Command, Option } from "commander";
import { collect, examples, withCluster } from "../options.ts";
import { JOB_ARGUMENT } from "./jobs.ts";

export function defineNodes(program: Command): void {
  const nodes = withCluster(program.command("nodes"))
    .summary("list nodes with their load, health and labels, or remove one")
    .description("Lists nodes. CPU and memory show as requested/capacity, beside the measured use.")
    .option("--json", "print a JSON list")
    .action(async (options) => (await import("../actions/nodes.ts")).nodes(options));
  withCluster(nodes.command("remove"))
    .description("Forgets a node that is gone for good, and frees its name. Its tasks count as lost.")
    .argument("<node>")
    .option("--json", "print the node's name as JSON")
    .action(async (name, _, command) => (await import("../actions/nodes.ts")).remove(name, command.optsWithGlobals()));
}

export function defineQueues(program: Command): void {
  const queues = withCluster(program.command("queues"))
    .summary("list queues with their share, use and backlog, or set one up")
    .description("Lists queues. A queue's use is its largest share of any one resource of the cluster.")
    .option("--json", "print a JSON list")
    .addHelpText(
      "after",
      examples(
        ["haggle queues set lab --share 75%", "add a queue, or change its share"],
        ["haggle queues set lab --quota production.cpu=8", "limit what its production jobs may ask for"],
      ),
    )
    .action(async (options) => (await import("../actions/queues.ts")).queues(options));
  withCluster(queues.command("set"))
    .description("Adds a queue to the running cluster, or changes its share or quota.")
    .argument("<name>")
    .option("--share <percent>", 'what it may reclaim by preemption, or "none" to preempt nobody')
    .option(
      "--quota <priority.resource=amount>",
      'the most that its unfinished jobs may ask for, or "none" (repeatable)',
      collect,
    )
    .option("--json", "print the queue as JSON")
    .action(async (name, _, command) => (await import("../actions/queues.ts")).set(name, command.optsWithGlobals()));
}

export function defineDrain(program: Command): void {
  withCluster(program.command("drain"))
    .summary("move work off a node, and keep new work away")
    .description(
      "Stops a node from taking work, and moves its tasks elsewhere. Returns when the moves are done. " +
        "Tasks that cannot move run on; they are listed with the reason, and the exit code is 1.",
    )
    .argument("<node>")
    .option("--undo", "let the node take work again")
    .option("--json", "print the moves as JSON")
    .addHelpText("after", examples(["haggle drain a-node-2 && ssh a-node-2 reboot", "reboot a node once it is empty"]))
    .action(async (node, options) => (await import("../actions/moves.ts")).drain(node, options));
}

export function defineMigrate(program: Command): void {
  withCluster(program.command("migrate"))
    .summary("move a running job to another node")
    .description("Moves a job's running tasks, one after another, and reports each move's predicted and measured cost.")
    .argument(...JOB_ARGUMENT)
    .option("--task <n>", "only this task, counting from 0")
    .option("--to <node>", "this node; without it, the nodes negotiate")
    .option("--json", "print the moves as JSON")
    .addHelpText("after", examples(["haggle migrate web --task 0 --to a-node-3", "move one task to a chosen node"]))
    .action(async (job, options) => (await import("../actions/moves.ts")).migrate(job, options));
}

export function defineRebalance(program: Command): void {
  withCluster(program.command("rebalance"))
    .summary("move work from crowded nodes to empty ones")
    .description("Asks each node, fullest first, to move tasks wherever the gain is clear.")
    .option("--dry-run", "show the moves, and make none")
    .option("--json", "print the moves as JSON")
    .action(async (options) => (await import("../actions/moves.ts")).rebalance(options));
}

export function defineTrace(program: Command): void {
  const format = new Option("--format <format>", "how to show them");
  withCluster(program.command("trace"))
    .summary("show the agents' messages")
    .description("Shows the recent messages of a cluster's agents, or those of a recorded trace.")
    .option("--file <file>", "a trace from `sim --trace` or `trace --format jsonl`, or - for standard input")
    .addOption(new Option("-f, --follow", "go on showing messages until Ctrl-C").conflicts("file"))
    .addOption(format.choices(["text", "jsonl", "mermaid", "perfetto"]).default("text"))
    .optionsGroup("Which messages:")
    .option("--job <job>", "those about this job")
    .option("--task <n>", "those about the task with this index")
    .option("--agent <name>", "those from or to this agent (repeatable)", collect)
    .option("--type <type>", "those whose type is this, or starts so (repeatable)", collect)
    .option("--all", "heartbeats and other upkeep too, which only jsonl has without it")
    .addHelpText(
      "after",
      examples(
        ["haggle trace -f", "watch the agents"],
        ["haggle trace --job web --format mermaid", "a negotiation as a sequence diagram"],
        ["haggle trace --file run.jsonl --format perfetto > run.json", "a simulation, for ui.perfetto.dev"],
      ),
    )
    .action(async (options) => (await import("../actions/trace.ts")).trace(options));
}
