import type { Cancel } from "../../../agents/ports.ts";

/** The largest request or answer that a driver sends. */
export const BULK_MESSAGE_BYTES = 512 * 1024;

/** Requests between the drivers of two nodes. They carry secrets, so only agents may send or see them. */
export interface Bulk {
  /** One try. Rejects if nobody serves `node`, or no answer comes within `timeoutMs`. */
  request(node: string, data: Uint8Array, timeoutMs: number): Promise<Uint8Array>;
  /** `answer` never rejects, and may be called again before an earlier call has settled. */
  serve(node: string, answer: (data: Uint8Array) => Promise<Uint8Array>): Cancel;
}
