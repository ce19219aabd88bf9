import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { messageOf } from "../../../protocol/errors.ts";
import type { Ending } from "../../../protocol/stay.ts";
import { formatDuration, MAX_TIMER_MS } from "../../../protocol/units.ts";
import { attempt } from "../host/files.ts";
import { MARK_VARIABLE } from "../keeper/protocol.ts";
import type { HostTask } from "./host-task.ts";
import type { KeeperHost } from "./keeper-host.ts";
import { basicLaunch, commandLaunch } from "./launch.ts";
import type { WorkKind } from "./work-kind.ts";

const CHECK_OUTPUT_CAP_BYTES = 4096;

/** With `localPort`, the answer came from this machine. */
async function fetchStatus(url: string, signal: AbortSignal): Promise<{ status: number; localPort?: number }> {
  const { get } = await (url.startsWith("https:") ? import("node:https") : import("node:http"));
  return new Promise((resolve, reject) => {
    get(url, { agent: false, signal }, (response) => {
      const { localAddress, remoteAddress, remotePort } = response.socket;
      const isLocal = remoteAddress === localAddress || remoteAddress?.startsWith("127.");
      resolve({ status: response.destroy().statusCode ?? 0, localPort: isLocal ? remotePort : undefined });
    }).on("error", reject);
  });
}

/** The health check of one task. */
export class HealthChecker {
  private lastProblem: string | undefined = "it has not been checked yet";

  constructor(
    private readonly host: KeeperHost,
    private readonly kind: WorkKind,
    private readonly task: HostTask,
  ) {}

  /** What is wrong with the task, if anything. */
  async run(): Promise<string | undefined> {
    const { diagnosis } = this.host;
    const problem = await this.findProblem();
    // A check that the node could not start says nothing about the task.
    const isNodesFault = problem && this.task.stay.assignment.spec.health?.argv && diagnosis !== this.host.diagnosis;
    if (!isNodesFault) this.lastProblem = problem;
    return this.lastProblem;
  }

  private async findProblem(): Promise<string | undefined> {
    const { health } = this.task.stay.assignment.spec;
    if (!health) return undefined;
    const signal = AbortSignal.timeout(Math.min(Math.ceil(health.everyMs), MAX_TIMER_MS));
    try {
      if (health.url !== undefined) return await this.checkUrl(health.url, signal);
      return health.argv && (await this.checkCommand(health.argv, signal));
    } catch (error) {
      if (signal.aborted) return `its check took more than ${formatDuration(health.everyMs)}`;
      // When every address of a name refuses, the error has no message.
      return messageOf(error) || "it cannot be reached";
    }
  }

  private async checkUrl(url: string, signal: AbortSignal): Promise<string | undefined> {
    const { status, localPort } = await fetchStatus(url, signal);
    if (status < 200 || status >= 400) return `it answered with status ${status}`;
    return localPort === undefined ? undefined : this.kind.checkListener?.(this.task, localPort);
  }

  /** The keeper runs it as a task of its own, which has no assignment and so dies with the agent. */
  private async checkCommand(argv: string[], signal: AbortSignal): Promise<string | undefined> {
    const { host, task } = this;
    const { context, keeper } = host;
    const { assignment } = task.stay;
    const check = { kind: "command", argv, ...this.kind.healthCheckSetting(assignment.spec.work) } as const;
    const key = `${task.key}-check${randomBytes(4).toString("hex")}`;
    const { env, ...launch } = commandLaunch(context, task.key, assignment, check);
    const own = basicLaunch(context, key, assignment).terms;
    const terms = { ...own, folders: [], isBackground: false, outputCapBytes: CHECK_OUTPUT_CAP_BYTES };
    const { exitCode, detail } = await new Promise<Ending>((resolve) => {
      keeper.watch(key, resolve);
      keeper.send({ type: "launch", key, launch: { ...launch, terms, env: { ...env, [MARK_VARIABLE]: own.mark } } });
      signal.onabort = () => keeper.send({ type: "stop", key, cause: "timed-out", graceMs: 0, signal: false });
    });
    attempt(() => rmSync(context.layout.record(key)));
    host.removeLater(context.layout.output(key));
    if (exitCode === 0) return undefined;
    signal.throwIfAborted();
    return detail ?? `its check exited with ${exitCode}`;
  }
}
