import { type Command, Option } from "commander";

/** What `withCluster` adds to a command's options. */
export interface ClusterOptions {
  readonly server?: string;
  readonly creds?: string;
}

export interface JsonOption {
  readonly json?: boolean;
}

/** Adds the flags that say which cluster to use. */
export function withCluster(command: Command): Command {
  const server = new Option("--server <url>", "NATS server; without it, the cluster recorded in HAGGLE_HOME");
  const creds = new Option("--creds <file>", "credentials for that server");
  return command
    .addOption(server.env("HAGGLE_SERVER").helpGroup("Which cluster:"))
    .addOption(creds.env("HAGGLE_CREDS").helpGroup("Which cluster:"));
}

/** The parser of a flag that may be repeated. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** For `addHelpText("after", …)`. Each example is a command and what it does. */
export function examples(...lines: (readonly [command: string, meaning: string])[]): string {
  return `\nExamples:\n${lines.map(([command, meaning]) => `  # ${meaning}\n  ${command}`).join("\n")}`;
}
