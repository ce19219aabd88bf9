import { MIN_PROBES } from "../../../policy/research/eagle.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";

/** What sets the strategies on the probe queue apart. */
export interface ProbeVariant {
  /** Long tasks queue where the least long work is ahead of them, instead of probing. */
  readonly placesLongJobs: boolean;
  /** A node that runs out of work takes short probes that are stuck behind long work elsewhere. */
  readonly steals: boolean;
  /** A node sends short probes back while long work fills it. */
  readonly shunsLongWork: boolean;
  /** A short probe stays until its job is handed out, and the least remaining work goes first. */
  readonly isSticky: boolean;
  readonly leastProbes: number;
}

export const SPARROW: ProbeVariant = {
  placesLongJobs: false,
  steals: false,
  shunsLongWork: false,
  isSticky: false,
  leastProbes: 0,
};
const HAWK: ProbeVariant = { ...SPARROW, placesLongJobs: true, steals: true };
const EAGLE: ProbeVariant = {
  ...HAWK,
  steals: false,
  shunsLongWork: true,
  isSticky: true,
  leastProbes: MIN_PROBES,
};

/** The values of `placement` that place by probes. */
export const PROBE_VARIANTS: Partial<Record<Policy["placement"], ProbeVariant>> = {
  sparrow: SPARROW,
  hawk: HAWK,
  eagle: EAGLE,
};
