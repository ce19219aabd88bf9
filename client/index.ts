// The package's public surface. Whatever is exported here must keep working in every later release.

export { ClusterError, InputError } from "../protocol/errors.ts";
export type { JobFile } from "../protocol/spec/job-file.ts";
export { type Client, connect } from "./client.ts";
export type { ConnectOptions } from "./cluster.ts";
export type { Job, JobUpdate } from "./job.ts";
export type { NodeInfo } from "./nodes.ts";
export type { LogOptions } from "./output/job.ts";
export type { LogEvent } from "./output/stay.ts";
export type { JobInfo, JobStatus, MoveInfo, State, TaskInfo } from "./status.ts";
