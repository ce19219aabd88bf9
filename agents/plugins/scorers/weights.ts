/**
 * The order of precedence among scorers. Scores are added, so each weight is far enough above the next to outweigh it.
 * The policy's `packing` only breaks ties in the sum, so even the least score overrules it.
 */
export const WEIGHTS = {
  /** For each of the job's `prefer` that the node meets. */
  preference: 1e12,
  /** Against each of the job's tasks in the node's failure domain. */
  spread: 1e6,
  /** For the chance, from 0 to 1, that the node keeps its size while the task runs. */
  stability: 1e5,
  /** Against each thousandth of a GPU that the task would strand. */
  gpuFragmentation: 1,
} as const;
