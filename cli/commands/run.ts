import { type Command, Option } from "commander";
import { collect, examples, withCluster } from "../options.ts";

function withSubmission(command: Command): Command {
  return withCluster(command)
    .option("--key <text>", "makes a repeat harmless: the same key gives the same job")
    .option("--dry-run", "submit nothing; check the job and show each node's verdict")
    .option("--json", "print the result as JSON");
}

export function defineRun(program: Command): void {
  const command = program
    .command("run")
    .summary("run a command on the cluster and show its output")
    .description(
      "Runs a command on the cluster, shows its output, and exits with its exit code. Ctrl-C cancels the job. " +
        "The command runs as it is, with no shell, in this folder if the node has it.",
    )
    .usage("[options] -- COMMAND [ARG...]")
    .argument("[command...]")
    .passThroughOptions()
    .optionsGroup("The job:")
    .option("--name <name>", "a name to use in place of the job's id")
    .option("-n, --count <n>", "run this many tasks; each sees its HAGGLE_TASK_INDEX, from 0")
    .option("-e, --env <name=value>", "set a variable; NAME alone passes on yours (repeatable)", collect)
    .option("--workdir <path>", "run in this folder, and fail on a node that lacks it")
    .option("--service", "restart the command whenever it ends, until it is cancelled")
    .option("--duration <time>", "in place of a command, only hold the resources for this long")
    .optionsGroup("What each task needs:")
    .option("--cpu <cores>", "such as 2, 0.5 or 500m (default: 1)")
    .option("--memory <size>", "reserved and enforced, such as 512Mi (default: none)")
    .option("--auto-size", "start with these, then let the CPU and memory follow the measured use")
    .option("--gpu <n>", "whole devices, or a fraction of one; see CUDA_VISIBLE_DEVICES")
    .option("--resource <name=n>", "any other countable resource (repeatable)", collect)
    .option("--constraint <test>", 'on node labels, such as "disk = ssd" or "number(ghz) >= 2.5" (repeatable)', collect)
    .option("--prefer <test>", "like --constraint, but any node will do if those are full (repeatable)", collect)
    .option("--spread <label>", "spread the tasks over the values of a node label, such as rack or node")
    .optionsGroup("When it runs:")
    .option("--queue <name>", "(default: default)")
    .option("--priority <class>", "production, batch or best-effort (default: batch)")
    .option("--estimate <time>", "expected time per task; short jobs go first")
    .option("--after <job>", "start once that job has succeeded (repeatable)", collect)
    .option("--opportunistic", "run in room that others hold but leave idle, and start again if they want it")
    .option("--wait-for-node", "wait even if no present node could ever fit the task")
    .optionsGroup("When things go wrong:")
    .option("--retries <n>", "run a failed task again, up to this many times (default: 0)")
    .option("--timeout <time>", "stop a task that runs for longer, such as 90s, 1h30m or 01:30:00")
    .option("--grace <time>", "from SIGTERM to SIGKILL (default: 10s)")
    .option("--migration <way>", "how a task may move: checkpoint, restart or never")
    .option("--on-disconnect <rule>", "if its node is cut off: replace, stop or wait (default: replace)")
    .option("--preemption <way>", "how a task gives way: kill, suspend or shrink (default: kill)")
    .option("--no-preemptible", "never stop a task for another's priority or share")
    .optionsGroup("Options:")
    .option("-d, --detach", "print the job's id and return at once")
    .addOption(new Option("--prefix", "start each line of output with its task's index").conflicts("detach"));
  withSubmission(command)
    .addHelpText(
      "after",
      examples(
        ["haggle run -- uname -a", "one task"],
        ["haggle run --count 100 --cpu 0.5 -- sh -c 'gzip part-$HAGGLE_TASK_INDEX'", "an array"],
        ["haggle run --detach --service --name web -- python3 -m http.server", "a service"],
      ),
    )
    .action(async (words, options) => (await import("../actions/run.ts")).run(words, options));
}

export function defineSubmit(program: Command): void {
  const command = program
    .command("submit")
    .summary("submit a job file and print the job's id")
    .description("Submits a job file and prints the job's id once the ledger holds it.")
    .argument("<file>", "a YAML or JSON job file, or - for standard input")
    .option("--set <key=value>", "change a key of the file, such as resources.cpu=2 (repeatable)", collect);
  withSubmission(command)
    .addHelpText(
      "after",
      examples(
        ["haggle submit job.yaml --dry-run", "check a file, and see where it would fit"],
        ['haggle wait "$(haggle submit job.yaml)"', "submit, and wait for the end"],
        ["haggle submit job.yaml --key nightly-$(date +%F)", "at most one job a day, however often this runs"],
      ),
    )
    .action(async (file, options) => (await import("../actions/submit.ts")).submit(file, options));
}
