import { defaultPlugins } from "../../agents/plugins/registry/global-master.ts";
import { withMasterPlugins } from "../../harness/sim/roles.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { type Experiment, type ExperimentFigures, type ExperimentRun, open, play, sum } from "./run.ts";

const FAILURE_DRAWS = 200_000;
const CORES_PER_HARVEST_TASK = 4;

export const givingWay: Experiment = async (seed) => {
  const measure = async (...set: string[]): Promise<ExperimentFigures> => {
    const { long, short } = (await play(await open("capacity/giving-way", seed, set))).summary.jobs;
    return {
      "short s": short?.completionSeconds ?? 0,
      "long s": long?.completionSeconds ?? 0,
      starts: long?.starts ?? 0,
    };
  };
  return {
    none: await measure("steps.0.submit.priority=batch"),
    kill: await measure("steps.0.submit.preemption=kill"),
    suspend: await measure(),
    shrink: await measure("steps.0.submit.preemption=shrink"),
  };
};

export const harvest: Experiment = async (seed) => {
  const scenario = await open("capacity/harvest", seed);
  const random = seededRandom(seed, "nodes");
  const unsteered = await open("capacity/harvest", seed, ["policy.preferStableNodes=false"]);
  const roles = withMasterPlugins((context) => [...defaultPlugins(context), { scorerFor: () => random }]);
  const baseline = await play(unsteered, { roles });
  const secondsByJob = ({ attempts }: ExperimentRun): Map<string, number> => {
    const seconds = new Map<string, number>();
    for (const { job, submitted, ended = 0 } of attempts)
      seconds.set(job, Math.max(seconds.get(job) ?? 0, ended - submitted));
    return seconds;
  };
  const before = secondsByJob(baseline);
  const figuresOf = (run: ExperimentRun): ExperimentFigures => {
    const lost = run.attempts.filter(({ outcome }) => outcome !== "succeeded");
    const logRatios = Array.from(secondsByJob(run), ([job, seconds]) => Math.log(seconds / (before.get(job) ?? 0)));
    return {
      "wasted core-hours": (CORES_PER_HARVEST_TASK * sum(lost.map(({ started, ended = 0 }) => ended - started))) / 3600,
      "job time over random's": Math.exp(sum(logRatios) / logRatios.length),
    };
  };
  return {
    "random node": figuresOf(baseline),
    "preferStableNodes: false": figuresOf(await play(unsteered)),
    "stable nodes": figuresOf(await play(scenario)),
  };
};

/** The agents choose the places. Failures are then drawn at the scenario's odds, whatever the agents were told. */
export const backups: Experiment = async (seed) => {
  const { rackFailure, machineFailure } = (await open("capacity/backups", seed)).value.policy;
  const measure = async (...set: string[]): Promise<ExperimentFigures> => {
    const scenario = await open("capacity/backups", seed, ["until=10s", ...set]);
    const held = new Set<string>();
    const { attempts } = await play(scenario, {
      onMessage: (record) => {
        if (record.type === "NodeRestriction") held.add(record.to);
      },
    });
    const members = [...attempts.map(({ node }) => node), ...held];
    const racks = members
      .map((name) => scenario.topology.members.get(name))
      .map((node) => node?.role === "node" && node.labels.rack);
    const random = seededRandom(seed, "failures");
    let homeless = 0;
    for (let draw = 0; draw < FAILURE_DRAWS; draw++) {
      const failed = [...new Set(racks)].filter(() => random() < rackFailure);
      if (racks.filter((rack) => random() < machineFailure || failed.includes(rack)).length > held.size) homeless++;
    }
    return { backups: held.size, "% of draws with a homeless task": (100 * homeless) / FAILURE_DRAWS };
  };
  return { "racks ignored": await measure("policy.rackFailure=0"), "rack-aware": await measure() };
};
