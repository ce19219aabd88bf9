import { ledgerFormat } from "../protocol/ledger/format.ts";
import { limits } from "../protocol/limits.ts";
import { decodeFrame, encodeFrame } from "../protocol/wire/codec.ts";
import type { Wire } from "./world.ts";

function bounded(bytes: Uint8Array, what: string): Uint8Array {
  if (bytes.length <= limits.frameBytes) return bytes;
  throw new RangeError(`A ${what} of ${bytes.length} bytes is over the limit of ${limits.frameBytes}.`);
}

/** The live cluster's own encoding and validation. */
export const CODEC_WIRE: Wire = {
  envelope(envelope) {
    const { type } = envelope.message;
    const { envelopes, problems } = decodeFrame(bounded(encodeFrame([envelope]), type));
    if (!envelopes[0]) throw new TypeError(`A ${type} cannot be read back: ${problems[0]}`);
    return envelopes[0];
  },
  record(record) {
    const decoded = ledgerFormat.decode(bounded(ledgerFormat.encode(record), `${record.kind} record`));
    if ("problem" in decoded) throw new TypeError(`A ${record.kind} record cannot be read back: ${decoded.problem}`);
    return decoded.value;
  },
};
