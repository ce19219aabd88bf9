import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import type { Ending } from "../../../protocol/stay.ts";
import { attempt, removeTree } from "../host/files.ts";
import type { KeeperHost } from "./keeper-host.ts";
import { basicLaunch } from "./launch.ts";

/** Whether the node can start a task, found by starting one that does nothing. */
export async function canStart({ context, keeper }: KeeperHost): Promise<boolean> {
  const key = `trial.0.0.0-${randomBytes(4).toString("hex")}`;
  const spec = { graceMs: 0, onDisconnect: "replace", resources: { cpuMillis: 1_000, memoryBytes: 0 } } as const;
  const launch = { ...basicLaunch(context, key, { spec }), argv: ["/bin/sh", "-c", ":"] };
  const { exitCode } = await new Promise<Ending>((resolve) => {
    keeper.watch(key, resolve);
    keeper.send({ type: "launch", key, launch });
  });
  attempt(() => rmSync(context.layout.record(key)));
  await Promise.allSettled([...launch.terms.folders, context.layout.output(key)].map(removeTree));
  return exitCode === 0;
}
