import { type Command, Option } from "commander";
import { examples, withCluster } from "../options.ts";

export function defineDoctor(program: Command): void {
  const command = program
    .command("doctor")
    .summary("check this machine and the cluster, and say what to mend")
    .description(
      "Checks this machine, the NATS servers and the agents, and says what to do about each finding. It exits 1 if something is broken, and 0 if there are only warnings. Any credentials will do; an agent's see most.",
    )
    .option("--json", "print the findings as JSON")
    .optionsGroup("As this machine's node agent has them:")
    .addOption(new Option("--config <file>", "its YAML or JSON settings").env("HAGGLE_CONFIG"))
    .addOption(new Option("--state-dir <folder>", "its state folder (default: HAGGLE_HOME)").env("HAGGLE_STATE_DIR"))
    .addOption(new Option("--cgroup <path>", "the cgroup for its tasks (default: this one)").env("HAGGLE_CGROUP"))
    .addOption(
      new Option("--task-user <user>", "whom tasks run as (default: you, or nobody for root)").env("HAGGLE_TASK_USER"),
    );
  withCluster(command)
    .addHelpText(
      "after",
      examples(
        ["haggle doctor", 'this machine, and the cluster of "haggle dev"'],
        ["haggle doctor --creds agent.creds", "a real cluster, with every check"],
        ["haggle doctor --json | jq '.findings[] | select(.status != \"ok\")'", "only what needs a look"],
      ),
    )
    .action(async (flags) => (await import("../actions/doctor.ts")).doctor(flags, command));
}
