import { isIP } from "node:net";
import { InputError } from "../../protocol/errors.ts";
import { field, parseInteger } from "../../protocol/spec/fields.ts";
import { quoted } from "../../protocol/units.ts";

export interface ListenAddress {
  readonly host: string;
  /** 0 picks a free one. */
  readonly port: number;
}

export type MetricsSetting = ListenAddress | "off";

export const DEFAULT_METRICS_ADDRESS: ListenAddress = { host: "127.0.0.1", port: 7422 };

function parseSetting(text: string): MetricsSetting {
  if (/^(off|false|no)$/i.test(text.trim())) return "off";
  const [, name, bracketed, port] = /^(?:(?:([\w.-]+)|\[([\da-f:.]+)\]):)?(\d+)$/i.exec(text.trim()) ?? [];
  if (port === undefined || (bracketed !== undefined && !isIP(bracketed))) {
    throw new InputError(`${quoted(text)} is not off, a port on loopback like 7422, or an address like 0.0.0.0:7422`);
  }
  return { host: name ?? bracketed ?? DEFAULT_METRICS_ADDRESS.host, port: parseInteger(port, 0, 65_535) };
}

export const metricsField = field(parseSetting);
