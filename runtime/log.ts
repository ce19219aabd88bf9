import { type Logger, pino } from "pino";

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;
export const LOG_FORMATS = ["text", "json"] as const;

export interface LoggerOptions {
  readonly level: (typeof LOG_LEVELS)[number];
  readonly format: (typeof LOG_FORMATS)[number];
}

function toText(line: string): string {
  const { time, level, agent, msg = "", err, ...details } = JSON.parse(line);
  const pairs = Object.entries(details).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
  const text = `${agent === undefined ? "" : `${agent}: `}${msg}${pairs.join("")}`;
  const printable = text.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`);
  const clock = new Date(time).toTimeString().slice(0, 8);
  return `${clock} ${level.padEnd(5)} ${printable}\n${err ? `${err.stack ?? JSON.stringify(err)}\n` : ""}`;
}

/** Logs to standard error. */
export function createLogger({ level, format }: LoggerOptions): Logger {
  return pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      // Agents log no job's environment. This holds if one ever logs a whole assignment by mistake.
      redact: { paths: ["env", "*.env", "*.work.env", "*.spec.work.env"], censor: "(hidden)" },
    },
    { write: (line) => process.stderr.write(format === "json" ? line : toText(line)) },
  );
}
