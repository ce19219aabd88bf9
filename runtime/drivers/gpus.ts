import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { findProgram } from "./files.ts";

const ANSWER_WITHIN_MS = 10_000;

export interface Gpus {
  readonly count: number;
  /** As constraints write it, such as `T4`. Absent if the cards differ. */
  readonly model?: string;
}

/** `Tesla V100-SXM2-16GB` is `V100`, and `NVIDIA GeForce RTX 4090` is `RTX 4090`. */
function modelOf(name: string): string {
  return name.match(/\b([RG]TX )?[A-Z]*\d+[A-Za-z]*\b( Ti\b)?/)?.[0] ?? name;
}

/** The devices that the agent was told to keep to, if any. */
function allowedDevices(): string[] | undefined {
  return process.env.CUDA_VISIBLE_DEVICES?.split(",").filter((id) => id !== "" && id !== "-1");
}

/** For `CUDA_VISIBLE_DEVICES`. The node numbers its devices from 0. */
export function deviceList(devices: readonly number[]): string {
  const allowed = allowedDevices();
  return devices.map((device) => allowed?.[device] ?? device).join(",");
}

async function askDriver(program: string): Promise<Gpus> {
  const query = ["--query-gpu=index,uuid,name", "--format=csv,noheader"];
  // It fails where the tool is installed without a card or its driver.
  const answer = await promisify(execFile)(program, query, { timeout: ANSWER_WITHIN_MS }).catch(() => undefined);
  const allowed = allowedDevices();
  const models = Array.from(answer?.stdout.matchAll(/^(\d+), (\S+), (.+)$/gm) ?? [])
    .filter(([, index, uuid]) => allowed?.some((id) => id === index || uuid?.startsWith(id)) ?? true)
    .map(([, , , name = ""]) => modelOf(name));
  return { count: models.length, model: new Set(models).size === 1 ? models[0] : undefined };
}

const answers = new Map<string, Promise<Gpus>>();

/** Asked once, however many nodes share this process. */
export async function detectGpus(): Promise<Gpus> {
  const program = findProgram("nvidia-smi");
  if (!program) return { count: 0 };
  const answer = answers.get(program) ?? askDriver(program);
  answers.set(program, answer);
  return answer;
}
