import type { Command } from "commander";
import { collect, examples, withCluster } from "../options.ts";

export function defineDashboard(program: Command): void {
  const command = program
    .command("dashboard")
    .summary("serve a live web page of the cluster")
    .description(
      "Serves a read-only web page with the cluster's nodes, queues, jobs, logs and negotiations, until Ctrl-C. A viewer's credentials are enough. If the cluster is not up, it waits for it.",
    )
    .option("--port <port>", "0 picks a free one", "8750")
    .option("--host <address>", "the IP address to listen on; the page has no login", "127.0.0.1")
    .option("--allow-host <name>", "a host name that may stand in the page's URL; repeatable", collect);
  withCluster(command)
    .addHelpText(
      "after",
      examples(
        ["haggle dashboard", "the cluster of this machine, at http://127.0.0.1:8750/"],
        ["haggle dashboard --creds viewer.creds --port 0", "another cluster, on a free port"],
      ),
    )
    .action(async (flags) => (await import("../actions/dashboard.ts")).dashboard(flags));
}
