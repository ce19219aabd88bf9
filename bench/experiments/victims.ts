import type { Driver } from "../../agents/driver.ts";
import { startLocalMaster } from "../../agents/local-master/start.ts";
import type { CellPlugin } from "../../agents/plugins/api/local-master.ts";
import { cellPlugins } from "../../agents/plugins/registry/local-master.ts";
import type { Clock } from "../../agents/ports.ts";
import type { Machine, Roles } from "../../agents/roles.ts";
import type { Scenario } from "../../harness/scenario/load.ts";
import { REAL_ROLES } from "../../harness/sim/roles.ts";
import type { JobArrival } from "../../harness/workload/types.ts";
import { countableOf } from "../../protocol/resources.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { stayKey } from "../../protocol/stay.ts";
import {
  arrivalsOf,
  durationMsOf,
  type Experiment,
  type ExperimentFigures,
  type ExperimentRun,
  open,
  percentile,
  play,
  slowdownsOf,
  sum,
} from "./run.ts";

const NODES = 16;
const GPUS_PER_NODE = 8;
const DEMAND = 2 * NODES * GPUS_PER_NODE;

const gpusOf = ({ spec }: JobArrival): number => countableOf(spec.task.resources, "gpu") / 1000;

/**
 * The paper's baseline, a strict FIFO queue with best fit. Jobs arrive whenever its unfinished demand falls under twice
 * the capacity, and every other policy gets the same arrivals.
 */
function paceUnderFifo(jobs: readonly JobArrival[]): { arrivals: JobArrival[]; slowdowns: number[] } {
  const free = new Array<number>(NODES).fill(GPUS_PER_NODE);
  const running: { endMs: number; node: number; gpus: number }[] = [];
  const arrivals: JobArrival[] = [];
  const slowdowns: number[] = [];
  let [nowMs, demand] = [0, 0];
  while (slowdowns.length < jobs.length) {
    const [next, head] = [jobs[arrivals.length], arrivals[slowdowns.length]];
    const room = head ? Math.min(...free.filter((gpus) => gpus >= gpusOf(head))) : Number.POSITIVE_INFINITY;
    if (next && demand < DEMAND) {
      arrivals.push({ ...next, atMs: nowMs });
      demand += gpusOf(next);
    } else if (head && Number.isFinite(room)) {
      const node = free.indexOf(room);
      free[node] = room - gpusOf(head);
      running.push({ endMs: nowMs + durationMsOf(head), node, gpus: gpusOf(head) });
      slowdowns.push(1 + (nowMs - head.atMs) / durationMsOf(head));
    } else {
      const { endMs = nowMs, node = 0, gpus = 0 } = running.sort((left, right) => right.endMs - left.endMs).pop() ?? {};
      [nowMs, demand] = [endMs, demand - gpus];
      free[node] = (free[node] ?? 0) + gpus;
    }
  }
  return { arrivals, slowdowns };
}

/** The paper's victims spend their whole grace period saving their work, and go on from there. */
function withCheckpoints(machine: Machine, clock: Clock, savedMs: Map<string, number>): Machine {
  const real = machine.driver;
  const running = new Map<string, { startedAtMs: number; graceMs: number }>();
  const changed: Partial<Driver> = {
    start(assignment) {
      running.set(stayKey(assignment.stay), { startedAtMs: clock.nowMs(), graceMs: assignment.spec.graceMs });
      real.start({ ...assignment, progressMs: savedMs.get(assignment.stay.job) ?? 0 });
    },
    stop(stay, reason) {
      const run = running.get(stayKey(stay));
      if (!run) return;
      running.delete(stayKey(stay));
      real.throttle(stay, 0);
      savedMs.set(stay.job, (savedMs.get(stay.job) ?? 0) + clock.nowMs() - run.startedAtMs);
      clock.after(run.graceMs, () => real.stop(stay, reason));
    },
  };
  return {
    driver: new Proxy(real, { get: (_, method: keyof Driver) => changed[method] ?? real[method].bind(real) }),
    identity: machine.identity,
    describe: () => machine.describe(),
    isDrained: () => machine.isDrained(),
    setDrained: (isDrained) => machine.setDrained(isDrained),
  };
}

function playWithCheckpoints(
  scenario: Scenario,
  arrivals: readonly JobArrival[],
  plugin: CellPlugin,
): Promise<ExperimentRun> {
  const savedMs = new Map<string, number>();
  const roles: Roles = {
    ...REAL_ROLES,
    startNode: (config, ports) =>
      REAL_ROLES.startNode({ ...config, machine: withCheckpoints(config.machine, ports.clock, savedMs) }, ports),
    startLocalMaster: (config, ports) => startLocalMaster(config, ports, (cell) => [...cellPlugins(cell), plugin]),
  };
  const workload = {
    jobCount: arrivals.length,
    taskCount: arrivals.length,
    lastArrivalMs: arrivals.at(-1)?.atMs ?? 0,
    skipped: [],
    async *arrivals() {
      yield* arrivals;
    },
  };
  return play({ ...scenario, workloads: [workload] }, { roles });
}

export const victims: Experiment = async (seed) => {
  const scenario = await open("capacity/victims", seed);
  const random = seededRandom(seed, "victims");
  const shuffled = (await arrivalsOf(scenario))
    .map((job) => ({ job, place: random() }))
    .sort((left, right) => left.place - right.place);
  const { arrivals, slowdowns: underFifo } = paceUnderFifo(shuffled.map(({ job }) => job));
  const figuresOf = (slowdowns: readonly number[], attempts: ExperimentRun["attempts"] = []): ExperimentFigures => {
    const of = (priority: string): number[] =>
      slowdowns.filter((_, at) => arrivals[at]?.spec.task.priority === priority);
    const counts = new Map<string, number>();
    for (const { job, outcome } of attempts) if (outcome === "preempted") counts.set(job, (counts.get(job) ?? 0) + 1);
    return {
      "trial p95": percentile(of("production"), 95),
      "training p50": percentile(of("best-effort"), 50),
      "training p95": percentile(of("best-effort"), 95),
      victims: sum([...counts.values()]),
      "most for one job": Math.max(0, ...counts.values()),
    };
  };
  const measure = async (jobs: readonly JobArrival[], plugin: CellPlugin = {}): Promise<ExperimentFigures> => {
    const run = await playWithCheckpoints(scenario, jobs, plugin);
    return figuresOf(slowdownsOf(arrivals, run), run.attempts);
  };
  const equals = arrivals.map(
    (job): JobArrival => ({ ...job, spec: { ...job.spec, task: { ...job.spec.task, priority: "batch" } } }),
  );
  return {
    "strict FIFO": figuresOf(underFifo),
    "one priority": await measure(equals),
    "random scores": await measure(arrivals, { victimScore: random }),
    FitGpp: await measure(arrivals),
  };
};
