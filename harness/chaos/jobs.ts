import type { ChaosRandom } from "./random.ts";
import { CLEANUP_PERIOD_MS, FAULT_PERIOD_MS } from "./times.ts";

export const QUEUES = ["web", "lab"];

export interface ChaosJob {
  readonly atMs: number;
  readonly name: string;
  readonly queue: string;
  readonly count: number;
  readonly cancelAtMs: number | undefined;
  /** All of its tasks must succeed, whatever the faults. */
  readonly mustSucceed: boolean;
  readonly submit: object;
}

/** The keys that decide which other options a job may have. */
interface Basics {
  readonly isService: boolean;
  readonly onDisconnect: string;
  readonly resources: { readonly gpu?: number };
}

/** Priority and preemption options. */
function standingOf(random: ChaosRandom): object {
  return random.pick([
    { priority: "production" },
    { priority: "best-effort" },
    { priority: "best-effort", preemption: random.pick(["suspend", "shrink"]) },
    { preemption: "suspend" },
    { preemption: "shrink" },
    { preemptible: false },
  ]);
}

/** One of the options that control a task's allocation. A key set to undefined is removed. */
function optionOf(random: ChaosRandom, { isService, onDisconnect, resources }: Basics): object {
  const mayRestart = onDisconnect !== "wait";
  const unmoved = { migration: "never", preemption: undefined };
  switch (random.pick(["opportunistic", "quality", "autoSize", "elastic", "phases"])) {
    case "opportunistic":
      if (!mayRestart || resources.gpu) return {};
      return { opportunistic: true, ...unmoved, priority: undefined, preemptible: undefined };
    case "quality":
      return mayRestart ? { quality: { rank: "50%", missProbability: "10%" } } : {};
    case "autoSize":
      return { autoSize: {}, use: { cpu: random.pick([0.25, 1.5]), memory: random.pick(["64Mi", "3Gi"]) } };
    case "elastic":
      if (isService) return {};
      // No node holds two of these at full size.
      return { resources: { ...resources, memory: "5Gi" }, estimate: "10s", elastic: { memory: "1Gi", slowdown: 1.5 } };
    case "phases": {
      if (isService) return {};
      const phase = (): object => ({
        resource: random.pick(["cpu", "disk"]),
        duration: `${random.spread(50, 8_000)}ms`,
      });
      return {
        phases: random.several(1, 4, phase),
        ...unmoved,
        duration: undefined,
        use: undefined,
        exitCode: undefined,
      };
    }
  }
}

export function jobOf(random: ChaosRandom, cores: number, index: number): ChaosJob {
  // The first job either leaves room for moves, or fills the cluster, so that the second must preempt it for its share.
  const isFiller = index === 0;
  const isService = index > 1 && random.chance(0.25);
  const atMs = isFiller ? 0 : random.between(500, FAULT_PERIOD_MS / (index === 1 ? 3 : 1));
  const onDisconnect = random.pick(["replace", "stop", "wait"]);
  const fails = !isService && random.chance(0.1);
  const count = isFiller ? random.pick([cores, Math.ceil(cores / 3)]) : random.between(1, 4);
  const cancelAtMs = isService ? CLEANUP_PERIOD_MS : random.chance(0.12) ? atMs + random.spread(1, 20_000) : undefined;
  const name = `job-${index + 1}`;
  const queue = QUEUES[index] ?? random.pick(QUEUES);
  const resources = {
    cpu: isFiller ? 1 : random.pick([0.5, 1, 1, 2]),
    memory: random.pick(["128Mi", "512Mi", "1Gi"]),
    ...(!isFiller && random.chance(0.2) && { gpu: random.pick([0.3, 0.6, 1, 2]) }),
  };
  const keys = {
    name,
    count,
    duration: isService ? "forever" : `${isFiller ? random.between(15_000, 40_000) : random.spread(1_000, 40_000)}ms`,
    resources,
    queue,
    onDisconnect,
    migration: random.pick(["live", "live", "checkpoint", "never", onDisconnect === "wait" ? "live" : "restart"]),
    ...(isService && { type: "service" }),
    ...(!isService && random.chance(0.4) && { estimate: "10s" }),
    ...(fails && { exitCode: 1, retries: random.between(0, 2) }),
    ...(random.chance(0.45) && standingOf(random)),
    ...(isService && random.chance(0.3) && { health: { every: "2s" } }),
    // The second requires a capability.
    ...(random.chance(0.4) && { constraints: [random.pick(["disk = ssd", "number(ghz) > 2.45"])] }),
    ...(random.chance(0.3) && { use: { cpu: 0.25 } }),
    ...(random.chance(0.35) && optionOf(random, { isService, onDisconnect, resources })),
  };
  const submit = Object.fromEntries(Object.entries(keys).filter(([, value]) => value !== undefined));
  const mustSucceed = cancelAtMs === undefined && !fails && onDisconnect !== "wait";
  return { atMs, name, queue, count, cancelAtMs, mustSucceed, submit };
}

/** Versions of one service, each of which replaces the last. Some never become healthy. */
export function versionsOf(random: ChaosRandom): { atMs: number; name: string; submit: object }[] {
  const service = {
    type: "service",
    duration: "forever",
    resources: { cpu: 0.5 },
    priority: random.pick(["production", "batch"]),
    migration: random.pick(["restart", "restart", "live"]),
    onDisconnect: random.pick(["replace", "stop"]),
    health: { every: "1s", startWithin: "2s" },
    maxUnavailable: random.between(1, 2),
    ...random.pick([{}, { spread: "node" }, { prefer: "disk = ssd" }, { restartRisk: "1%" }]),
  };
  const timesMs = random.several(2, 4, () => random.between(0, FAULT_PERIOD_MS)).sort((left, right) => left - right);
  return timesMs.map((atMs, index) => {
    const name = `version-${index + 1}`;
    const update = index > 0 && { replaces: `version-${index}`, exitCode: random.pick([0, 0, 1]) };
    return { atMs, name, submit: { name, count: random.between(2, 4), ...service, ...update } };
  });
}
