import type { Command } from "commander";
import { examples, withCluster } from "../options.ts";

export function defineBackup(program: Command): void {
  withCluster(program.command("backup"))
    .summary("save the jobs, results and queues of a running cluster to a file")
    .description(
      "Saves the ledger and the stored ends of tasks' output while the cluster runs. It needs an agent's credentials. Only you can read the file, which holds every job's env. It replaces an earlier backup in one step, and no other file.",
    )
    .argument("<file>", "where to write")
    .option("--json", "print what was saved as JSON")
    .addHelpText(
      "after",
      examples(
        ["haggle backup haggle.backup", 'the cluster of "haggle dev"'],
        ['haggle backup --creds agent.creds "haggle-$(date +%F).backup"', "one file a day, from cron"],
      ),
    )
    .action(async (file, flags) => (await import("../actions/backup.ts")).backup(file, flags));
}

export function defineRestore(program: Command): void {
  withCluster(program.command("restore"))
    .summary("put a backup into a cluster that has no jobs")
    .description(
      "Checks the file, and writes it into a ledger that holds no jobs. It needs an agent's credentials, and the masters may be running or not. Tasks that still run are adopted. Tasks that ended after the backup was made run again. If it is interrupted, run it again.",
    )
    .argument("<file>", 'what "haggle backup" wrote')
    .option("--json", "print what was restored as JSON")
    .addHelpText(
      "after",
      examples(["haggle restore --creds agent.creds haggle.backup", "after NATS has lost its disk"]),
    )
    .action(async (file, flags) => (await import("../actions/backup.ts")).restore(file, flags));
}
