import { type Command, Option } from "commander";
import { collect, examples } from "../options.ts";

export function defineInit(program: Command): void {
  program
    .command("init")
    .summary("write the NATS configuration and credentials for a real cluster")
    .description(
      "Writes the configuration of one NATS server or three, with TLS, and separate credentials for agents, submitters and viewers. Only you can read the files. It needs openssl, and replaces nothing. With --upgrade it updates the configuration of one server instead.",
    )
    .argument(
      "[folder]",
      "where to write (default: haggle-cluster); with --upgrade, a server's folder (default: this one)",
    )
    .option(
      "--host <host[:port[:route-port]]>",
      "a NATS server, as other machines reach it; give one or three (default: localhost, which only this machine reaches)",
      collect,
    )
    .option(
      "--store-dir <folder>",
      "where each server keeps the ledger; a relative path starts at its own folder",
      "data",
    )
    .option(
      "--store-size <size>",
      "the most that each server may store (default: the size of the disk if it is on this machine, else 1Ti)",
    )
    .addOption(
      new Option(
        "--upgrade",
        "add what an earlier release left out of nats.conf; run it on the server's machine",
      ).conflicts(["host", "storeDir"]),
    )
    .addHelpText(
      "after",
      examples(
        ["haggle init --host head.example.org", "one server"],
        ["haggle init --host vm1,vm2,vm3 --store-dir /var/lib/nats", "three servers, any one of which may fail"],
        ["haggle init --upgrade /etc/haggle/nats", "on a server that an earlier release set up"],
      ),
    )
    .action(async (folder, flags) => (await import("../actions/init.ts")).init(folder, flags));
}
