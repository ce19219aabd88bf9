import { checkValue } from "../../client/files/check.ts";
import { readDocument } from "../../client/files/document.ts";
import { counted, printable } from "../../client/text.ts";
import { InputError } from "../../protocol/errors.ts";
import { formatResources } from "../../protocol/resources.ts";
import { choiceField, parseInteger } from "../../protocol/spec/fields.ts";
import { settingsSchema } from "../../protocol/spec/settings.ts";
import { runDev } from "../../runtime/dev/cluster.ts";
import type { DevDescription } from "../../runtime/dev/control.ts";
import { haggleHome } from "../../runtime/home.ts";
import { createLogger, LOG_LEVELS } from "../../runtime/log.ts";
import { metricsField } from "../../runtime/metrics/address.ts";
import { listenForStop } from "../../runtime/stop-signal.ts";
import { parseFlag } from "../flags.ts";
import { notice } from "../output/print.ts";
import { capacityIn, labelsIn, type NodeFlags } from "./node-flags.ts";

type CountFlag = "nodes" | "cells" | "brokers" | "masters" | "globalMasters" | "port";
type DevFlags = NodeFlags &
  Readonly<Record<CountFlag | "logLevel", string>> & { readonly config?: string; readonly metrics?: string };

/** One process holds them all. `sim` goes much further. */
const MAX_NODES = 2_000;
const MAX_OF_A_ROLE = 100;

function announce(home: string, server: string, { agents }: DevDescription, metricsUrl: string | undefined): void {
  const nodes = agents.filter(({ role }) => role === "node");
  const cells = new Set(agents.flatMap(({ cell }) => cell ?? []));
  const each = nodes[0]?.capacity ? `, each with ${formatResources(nodes[0].capacity)}` : "";
  const reminder = process.env.HAGGLE_HOME ? ", with the same HAGGLE_HOME" : "";
  process.stderr.write(`The cluster is ready: ${counted(nodes.length, "node")} in ${counted(cells.size, "cell")}${printable(each)}.
  NATS     ${server}
  Metrics  ${metricsUrl ?? "off"}
  State    ${printable(home)}

In another terminal${reminder}:
  haggle run -- echo hello
  haggle nodes
  haggle trace -f
  haggle dashboard

Ctrl-C stops it.
`);
}

export async function dev(flags: DevFlags): Promise<void> {
  const integer = (flag: string, text: string, least: number, most: number): number =>
    parseFlag(flag, text, (digits) => parseInteger(digits, least, most));
  const cells = integer("--cells", flags.cells, 1, MAX_OF_A_ROLE);
  const nodes = integer("--nodes", flags.nodes, 0, MAX_NODES);
  if (cells * nodes > MAX_NODES) {
    throw new InputError(`--nodes: dev runs up to ${MAX_NODES} nodes in all; for more, try "haggle sim"`);
  }
  const home = haggleHome();
  const level = checkValue(flags.logLevel, choiceField(LOG_LEVELS), () => "--log-level");
  const settings = flags.config ? (await readDocument(flags.config, settingsSchema)).value : settingsSchema.parse({});
  const fewest = settings.policy.standIn && nodes > 0 ? 0 : 1;
  const options = {
    home,
    cells,
    nodes,
    brokers: integer("--brokers", flags.brokers, fewest, MAX_OF_A_ROLE),
    masters: integer("--masters", flags.masters, fewest, MAX_OF_A_ROLE),
    globalMasters: integer("--global-masters", flags.globalMasters, fewest, MAX_OF_A_ROLE),
    port: integer("--port", flags.port, 0, 65_535),
    capacity: capacityIn(flags, (key) => `--${key}`),
    labels: labelsIn(flags, (key) => `--${key}`),
    settings,
    metrics: checkValue(flags.metrics, metricsField.optional(), () => "--metrics"),
    logger: createLogger({ level, format: "text" }),
  };
  const { stop, hurry } = listenForStop();
  await runDev({ ...options, notice, onReady: (...facts) => announce(home, ...facts) }, stop, hurry);
}
