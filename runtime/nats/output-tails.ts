import { z } from "zod";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { countSchema } from "../../protocol/spec/scalars.ts";
import type { StayId } from "../../protocol/stay.ts";
import { defineFormat } from "../../protocol/wire/codec.ts";
import { outputStreamSchema } from "../../protocol/wire/messages/client.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { isMissingStream } from "./failures.ts";
import { API_TIMEOUT_MS, type Link } from "./link.ts";
import { streams } from "./streams.ts";

/** Of each stream. */
export const OUTPUT_TAIL_BYTES = 64 * 1024;

const tailSchema = z.record(
  outputStreamSchema,
  z.object({ data: z.instanceof(Uint8Array), /** Where `data` starts in the whole stream. */ offset: countSchema }),
);
/** The end of what a stay wrote. It outlives the node. */
export type OutputTail = z.infer<typeof tailSchema>;

const tailFormat = defineFormat({ schema: tailSchema, upgraders: [] });

export async function storeOutputTail(link: Link, stay: StayId, tail: OutputTail): Promise<void> {
  await link.stream.publish(subjects.outputTail(stay), tailFormat.encode(tail), { timeout: API_TIMEOUT_MS });
}

export async function readOutputTail(link: Link, stay: StayId): Promise<OutputTail | undefined> {
  try {
    const stored = await link.manager.streams.getMessage(streams.output, { last_by_subj: subjects.outputTail(stay) });
    if (!stored) return undefined;
    const decoded = tailFormat.decode(stored.data);
    if ("problem" in decoded) throw new Error(decoded.problem);
    return decoded.value;
  } catch (error) {
    if (isMissingStream(error)) return undefined;
    throw new ClusterError(`cannot read the stored output: ${messageOf(error)}`);
  }
}
