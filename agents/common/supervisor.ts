import type { Cancel, Ports } from "../ports.ts";
import type { Agent } from "../roles.ts";
import { LedgerReplacedError, Scope } from "./scope.ts";

/** One life of an agent. It ends when its scope closes. */
export type Incarnation = Omit<Agent, "stop">;

const FIRST_RESTART_MS = 100;
const LAST_RESTART_MS = 10_000;

/** Runs an agent, and starts it afresh whenever it throws. Agents keep nothing that they cannot rebuild. */
export function supervise(name: string, ports: Ports, start: (scope: Scope) => Incarnation): Agent {
  let scope: Scope;
  let current: Incarnation | undefined;
  let cancelRestart: Cancel | undefined;
  let restartMs = FIRST_RESTART_MS;

  const begin = (): void => {
    const startedAtMs = ports.clock.nowMs();
    cancelRestart = undefined;
    scope = new Scope(name, ports, (error) => {
      if (cancelRestart) return;
      if (error instanceof LedgerReplacedError) ports.log.warn(error.message);
      else ports.log.error({ err: error }, "the agent failed and will start afresh");
      if (ports.clock.nowMs() - startedAtMs > LAST_RESTART_MS) restartMs = FIRST_RESTART_MS;
      cancelRestart = ports.clock.after(restartMs, begin);
      restartMs = Math.min(LAST_RESTART_MS, 2 * restartMs);
      scope.close();
    });
    scope.run(() => {
      current = start(scope);
    });
  };
  begin();

  return {
    state: () => (cancelRestart ? "restarting" : (current?.state() ?? "stopped")),
    isReady: () => !cancelRestart && current?.isReady() === true,
    refresh: () => scope.run(() => current?.refresh()),
    leave: () => scope.run(() => current?.leave()),
    stop: () => {
      cancelRestart?.();
      cancelRestart = undefined;
      current = undefined;
      scope.close();
    },
  };
}
