import type { LinkEstimate, MoveProfile } from "../protocol/moves.ts";
import type { TaskSpec } from "../protocol/spec/job.ts";
import type { MoveCost } from "../protocol/stay.ts";
import { MEBIBYTE } from "../protocol/units.ts";
import { linearCost, preCopyRounds } from "./move-cost.ts";

// The `learned` cost model: predictions from earlier moves, and from what a node can see of a task beforehand.

/** A smaller transfer is too much latency and noise to tell a rate. A link's serves every job, so it asks for more. */
const MIN_TELLING_BYTES = { ofLink: 4 * MEBIBYTE, ofJob: MEBIBYTE };
const RECENT_MOVES = 3;
/** QEMU slows down a guest that outruns the link, so every live move ends. */
const MAX_DIRTY_SHARE = 0.9;
/** A folder with less than this share of what was then sent did not hold the checkpoint yet. */
const MIN_VISIBLE_SHARE = 0.8;
/** QEMU's own memory differs by less than this from one node to the next. */
const MEMORY_NOISE_BYTES = 4 * MEBIBYTE;
const FITTING_STEPS = 20;

/** What a driver can see of a task's state while the task runs. */
export interface VisibleState {
  /** What its checkpoint folder would take to send. Absent if that is empty. */
  readonly checkpointBytes?: number;
  /** The folder has too many files to count them all. */
  readonly isPartial?: boolean;
  readonly dirtyBytesPerSecond?: number;
}

/** A task as it is before a move. */
export interface TaskFigures {
  readonly spec: Pick<TaskSpec, "migration" | "dirtyBytesPerSecond">;
  readonly memoryBytes: number;
  /** Absent if the driver cannot look into the task. */
  readonly visible: VisibleState | undefined;
  readonly profile: MoveProfile | undefined;
}

/** What a transfer tells beyond its cost. */
export interface TransferSample {
  /** The quickest round trip to the target. */
  readonly latencyMs: number;
  /** How long the bytes took. */
  readonly sendingMs?: number;
  /** Something other than the link set the pace, as small files or empty memory do. */
  readonly isPacedBySource?: boolean;
  /** Of a live move: memory that was sent again, as the task had rewritten it. */
  readonly resentBytes?: number;
}

export type KnownLink = Required<LinkEstimate>;

/** The geometric mean, which allows for a 0. */
function smoothed(earlier: number | undefined, latest: number): number {
  return earlier === undefined ? latest : Math.sqrt((earlier + 1) * (latest + 1)) - 1;
}

function withLatest(recentMs: readonly number[] = [], latestMs: number): number[] {
  return [...recentMs, Math.max(0, latestMs)].slice(-RECENT_MOVES);
}

/** The median, so that one move on a cold or busy machine does not count. */
export function typicalMs(recentMs: readonly number[] = []): number {
  const sorted = recentMs.toSorted((left, right) => left - right);
  const middle = Math.floor(sorted.length / 2);
  return smoothed(sorted.length % 2 === 0 ? sorted[middle - 1] : undefined, sorted[middle] ?? 0);
}

function msToSend(bytes: number, link: KnownLink, ownBytesPerSecond = Number.POSITIVE_INFINITY): number {
  return link.latencyMs + (1000 * bytes) / Math.min(link.bytesPerSecond, ownBytesPerSecond);
}

function rateOf(bytes: number, { latencyMs, sendingMs = 0 }: TransferSample, minBytes: number): number | undefined {
  return bytes >= minBytes && sendingMs > latencyMs ? (1000 * bytes) / (sendingMs - latencyMs) : undefined;
}

/** Each figure comes from the first estimate that has it. One from a nearer link is scaled down by distance. */
export function bestLink(
  distance: number,
  estimates: readonly (LinkEstimate | undefined)[],
  rackBytesPerSecond: number,
): KnownLink {
  const rated = estimates.find((link) => link?.bytesPerSecond !== undefined);
  return {
    distance,
    latencyMs: estimates.find((link) => link !== undefined)?.latencyMs ?? 0,
    bytesPerSecond: (rated?.bytesPerSecond ?? rackBytesPerSecond) * Math.min(1, (rated?.distance ?? 1) / distance),
  };
}

/** The link as this one transfer found it. */
export function measuredLink(distance: number, bytes: number, sample: TransferSample): LinkEstimate {
  const bytesPerSecond = sample.isPacedBySource ? undefined : rateOf(bytes, sample, MIN_TELLING_BYTES.ofLink);
  return { distance, latencyMs: sample.latencyMs, bytesPerSecond };
}

export function updatedLink(earlier: LinkEstimate | undefined, latest: LinkEstimate): LinkEstimate {
  const { distance, latencyMs, bytesPerSecond } = latest;
  if (earlier?.distance !== distance) return bytesPerSecond === undefined && earlier?.bytesPerSecond ? earlier : latest;
  return {
    distance,
    latencyMs: smoothed(earlier.latencyMs, latencyMs),
    bytesPerSecond: bytesPerSecond ? smoothed(earlier.bytesPerSecond, bytesPerSecond) : earlier.bytesPerSecond,
  };
}

function firstRoundBytesOf({ memoryBytes, visible }: TaskFigures, profile: MoveProfile): number {
  const growthBytes = memoryBytes - profile.memoryBytes;
  if (!visible) return Math.max(0, profile.stateBytes + growthBytes);
  if (Math.abs(growthBytes) < MEMORY_NOISE_BYTES) return profile.stateBytes;
  // A guest frees nothing, but a move leaves its pages of zeros behind, so less memory need not mean less to send.
  return Math.min(memoryBytes, profile.stateBytes + Math.max(0, growthBytes));
}

function stateBytesOf(task: TaskFigures): number {
  const { spec, memoryBytes, visible, profile } = task;
  if (spec.migration === "restart") return 0;
  const seenBytes = visible?.checkpointBytes;
  if (!profile) return seenBytes ?? (visible ? memoryBytes : linearCost(memoryBytes, 1).bytes);
  if (spec.migration === "live") return firstRoundBytesOf(task, profile);
  const isSureGuide = seenBytes !== undefined && !visible?.isPartial && !profile.savesOnStop;
  return isSureGuide ? seenBytes : Math.max(seenBytes ?? 0, profile.stateBytes);
}

export function learnedCost(task: TaskFigures, link: KnownLink): MoveCost {
  const { spec, visible, profile } = task;
  const [setupMs, pauseMs] = [typicalMs(profile?.setupsMs), typicalMs(profile?.pausesMs)];
  const stateBytes = stateBytesOf(task);
  if (spec.migration !== "live") {
    const downtimeMs = pauseMs + msToSend(stateBytes, link, profile?.ownBytesPerSecond);
    return { bytes: stateBytes, durationMs: setupMs + downtimeMs, downtimeMs };
  }
  const { bytesPerSecond } = link;
  const dirtyRate = profile?.dirtyBytesPerSecond ?? visible?.dirtyBytesPerSecond ?? spec.dirtyBytesPerSecond ?? 0;
  const rounds = preCopyRounds(stateBytes, Math.min(dirtyRate, MAX_DIRTY_SHARE * bytesPerSecond), bytesPerSecond);
  const downtimeMs = profile ? pauseMs : rounds.downtimeMs;
  return { bytes: rounds.bytes, durationMs: Math.max(downtimeMs, setupMs + msToSend(rounds.bytes, link)), downtimeMs };
}

/** The steady rate of writing with which pre-copy would have sent `sentBytes` in all. */
function fittedDirtyRate(stateBytes: number, sentBytes: number, bytesPerSecond: number): number {
  let [low, high] = [0, MAX_DIRTY_SHARE * bytesPerSecond];
  for (let step = 0; step < FITTING_STEPS; step++) {
    const middle = (low + high) / 2;
    if (preCopyRounds(stateBytes, middle, bytesPerSecond).bytes < sentBytes) low = middle;
    else high = middle;
  }
  return low;
}

export interface MeasuredMove {
  readonly cost: MoveCost;
  readonly sample: TransferSample;
  /** What the move found of its link, and the same with the gaps filled by what was believed. */
  readonly found: LinkEstimate;
  readonly link: KnownLink;
}

function ownRateOf(earlier: number | undefined, { cost, sample, found }: MeasuredMove): number | undefined {
  return found.bytesPerSecond ? undefined : (rateOf(cost.bytes, sample, MIN_TELLING_BYTES.ofJob) ?? earlier);
}

/** `task` is as it was before the move. */
export function updatedProfile(task: TaskFigures, move: MeasuredMove): MoveProfile {
  const { cost, sample, found, link } = move;
  const { resentBytes = 0 } = sample;
  const { spec, memoryBytes, visible, profile } = task;
  const { bytes, durationMs, downtimeMs } = cost;
  const isLive = spec.migration === "live";
  const stateBytes = Math.max(0, bytes - resentBytes);
  const ownBytesPerSecond = isLive ? undefined : ownRateOf(profile?.ownBytesPerSecond, move);
  const sendingMs = msToSend(bytes, link, ownBytesPerSecond);
  const wasHidden = !isLive && (visible?.checkpointBytes ?? 0) < MIN_VISIBLE_SHARE * bytes;
  return {
    stateBytes,
    memoryBytes,
    savesOnStop: wasHidden || profile?.savesOnStop === true,
    dirtyBytesPerSecond: resentBytes > 0 ? fittedDirtyRate(stateBytes, bytes, link.bytesPerSecond) : 0,
    ownBytesPerSecond: ownBytesPerSecond && smoothed(profile?.ownBytesPerSecond, ownBytesPerSecond),
    setupsMs: withLatest(profile?.setupsMs, durationMs - (isLive ? sendingMs : downtimeMs)),
    pausesMs: withLatest(profile?.pausesMs, isLive ? downtimeMs : downtimeMs - sendingMs),
    restartsMs: profile?.restartsMs ?? [],
    link: updatedLink(profile?.link, found),
  };
}

export function withRestartTime(profile: MoveProfile, restartMs: number): MoveProfile {
  return { ...profile, restartsMs: withLatest(profile.restartsMs, restartMs) };
}
