/** Every stated limit, in one place. docs/reference/limits.md explains them. */
export const limits = {
  nameLength: 200,
  tasksPerJob: 1_000_000,
  /** A job as stored, with its command and environment. */
  jobBytes: 256 * 1024,
  /** One argument, or one variable as `NAME=VALUE`. Linux takes 128 KiB, with the closing NUL. */
  argumentBytes: 128 * 1024 - 1,
  /** Linux's `PATH_MAX`, less the closing NUL. */
  pathBytes: 4095,
  /** As written in a job file. A job of `jobBytes` has fewer. */
  valuesPerJobFile: 100_000,
  constraintsPerJob: 64,
  parentsPerJob: 256,
  retries: 1_000,
  phasesPerTask: 100,
  /** In a job with `restartRisk`. */
  tasksWithBackups: 1_000,
  gpusPerNode: 64,
  waitingTasksPerQueue: 10_000_000,
  tasksPerNode: 2_000,
  labelsPerNode: 128,
  /** One NATS message, kept under the server's default `max_payload` of 1 MiB. */
  frameBytes: 1_000_000,
  /** Rows in one answer, state update or journal batch. */
  pageRows: 500,
  /** Earlier stays that a task remembers, for its logs and status. */
  pastStaysPerTask: 16,
} as const;
