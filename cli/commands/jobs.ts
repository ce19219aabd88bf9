import type { Command } from "commander";
import { examples, withCluster } from "../options.ts";

export const JOB_ARGUMENT = ["<job>", "the job's name, its id, or the start of its id"] as const;

export function defineWait(program: Command): void {
  withCluster(program.command("wait"))
    .summary("wait for a job to end")
    .description("Waits for a job to end, and exits 0 only if every task succeeded. Ctrl-C leaves the job running.")
    .argument(...JOB_ARGUMENT)
    .option("--ready", "for a service: until all its tasks are ready, which completes an update")
    .option("--timeout <time>", "give up, and exit 1, after this long")
    .option("--json", "print the ended job as JSON")
    .addHelpText("after", examples(["haggle wait resize && haggle logs resize", "show the output if all went well"]))
    .action(async (job, options) => (await import("../actions/wait.ts")).wait(job, options));
}

export function defineCancel(program: Command): void {
  withCluster(program.command("cancel"))
    .summary("stop a job")
    .description(
      "Cancels a job, and returns when its tasks have stopped. Each gets SIGTERM, then after its grace SIGKILL.",
    )
    .argument(...JOB_ARGUMENT)
    .option("-d, --detach", "return as soon as the ledger holds the request")
    .option("--json", "print the job as JSON")
    .addHelpText("after", examples(["haggle cancel web", "stop the service named web"]))
    .action(async (job, options) => (await import("../actions/wait.ts")).cancel(job, options));
}

export function defineJobs(program: Command): void {
  withCluster(program.command("jobs"))
    .summary("list jobs")
    .description("Lists jobs, newest first.")
    .option("--queue <name>", "only this queue")
    .option("--state <state>", "only pending, running, succeeded, failed or cancelled jobs")
    .option("--limit <n>", "at most this many (default: 50 in a table, all in JSON)")
    .option("--json", "print a JSON list")
    .addHelpText("after", examples(["haggle jobs --state failed --limit 5", "the last five that failed"]))
    .action(async (options) => (await import("../actions/jobs.ts")).jobs(options));
}

export function defineStatus(program: Command): void {
  withCluster(program.command("status"))
    .summary("show a job and its tasks")
    .description("Shows a job and its tasks.")
    .argument(...JOB_ARGUMENT)
    .option("--task <n>", "only this task, with each of its attempts and moves")
    .option("--state <state>", "only pending, running, succeeded, failed or cancelled tasks")
    .option("--limit <n>", "at most this many tasks (default: 50 in a table, all in JSON)")
    .option("--json", "print the job and its tasks as JSON")
    .addHelpText(
      "after",
      examples(
        ["haggle status resize --state failed", "which tasks failed, and why"],
        ["haggle status resize --task 7", "everywhere that task 7 has run"],
      ),
    )
    .action(async (job, options) => (await import("../actions/status.ts")).status(job, options));
}

export function defineLogs(program: Command): void {
  withCluster(program.command("logs"))
    .summary("show a job's output")
    .description(
      "Copies the tasks' standard output and standard error to this command's, byte for byte, across every " +
        "attempt and move.",
    )
    .argument(...JOB_ARGUMENT)
    .option("--task <n>", "only this task, counting from 0")
    .option("-f, --follow", "go on until the job ends")
    .option("--prefix", "start each line with its task's index")
    .addHelpText(
      "after",
      examples(
        ["haggle logs web -f", "watch a service"],
        ["haggle logs resize --task 7 > out.png", "save what one task wrote to standard output"],
      ),
    )
    .action(async (job, options) => (await import("../actions/logs.ts")).logs(job, options));
}

export function defineWhy(program: Command): void {
  withCluster(program.command("why"))
    .summary("explain why a job waits")
    .description("Explains why a job waits, with each node's verdict and the amounts asked and free.")
    .argument(...JOB_ARGUMENT)
    .option("--json", "print the verdicts as JSON")
    .addHelpText("after", examples(["haggle why resize", "see what the job named resize is waiting for"]))
    .action(async (job, options) => (await import("../actions/why.ts")).why(job, options));
}
