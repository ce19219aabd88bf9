import { numberIn } from "../../row.ts";
import { type Column, hasValue, isTruncated, type SacctRow, truncation } from "./columns.ts";

export const DATE_ORDERS = ["day-first", "month-first"] as const;
export type DateOrder = (typeof DATE_ORDERS)[number];

const MAX_TIME_LENGTH = 64;
const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /i;
const CLOCK = /(?:T|\b)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?(?: ?([AP])M)?(?: ?(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?))?/i;
const COMPACT = /^(20\d\d)(\d\d)(\d\d)T?(\d\d)(\d\d)(\d\d)?$/;
/** A spreadsheet's count of days since 1900. */
const SERIAL_DAY = /^[345]\d{4}[.,]\d{4,}$/;
/** Unix times from 1973 on have this many milliseconds, and none before the year 5000 has as many seconds. */
const MIN_UNIX_MS = 1e11;
const MAX_UNIX_MS = 1e13;
const SPAN = /^(?:(?:(\d{1,6})(?:-| days?,? ))?(\d{1,6}):|(?=\d\d))(\d{1,6}):([0-5]\d(?:\.\d+)?)$/;
const A_TIME = "a time like 2024-01-31T09:30:00";

/** Year, month and day. */
function dateOf(text: string, order: DateOrder | undefined): number[] | "ambiguous" {
  const words = text.split(/[\s,./-]+/).filter((word) => word !== "");
  if (words.length !== 3) return [];
  const month = words.findIndex((word) => MONTHS.includes(word.slice(0, 3).toLowerCase()));
  const numbers = words.map((word, index) =>
    index === month ? MONTHS.indexOf(word.slice(0, 3).toLowerCase()) + 1 : Number(word),
  );
  if (words[0]?.length === 4 && month !== 0) return numbers;
  const [first = 0, second = 0, last = 0] = numbers;
  // A year of two digits could be the first number too.
  const isClear = words[2]?.length === 4 && (month >= 0 || text.includes("."));
  if (!isClear && order === undefined) return numbers.some(Number.isNaN) ? [] : "ambiguous";
  const isMonthFirst = month === 0 || (month < 0 && order === "month-first");
  return [last < 100 ? 2000 + last : last, ...(isMonthFirst ? [first, second] : [second, first])];
}

function calendarMs(text: string, order: DateOrder | undefined): number | "ambiguous" {
  const [clock = "", hour = "0", minutes = 0, seconds = 0, half, sign, zoneHours = 0, zoneMinutes = 0] =
    CLOCK.exec(text) ?? [];
  const date = dateOf(text.replace(clock, " ").trim().replace(WEEKDAY, ""), order);
  if (date === "ambiguous") return date;
  const [year = Number.NaN, month = 0, day = 0] = date;
  const midnight = new Date(Date.UTC(year, month - 1, day));
  const hours = half ? (Number(hour) % 12) + (half.toUpperCase() === "P" ? 12 : 0) : Number(hour);
  // Date takes 30 February for a day in March.
  const isDay = midnight.getUTCMonth() === month - 1 && midnight.getUTCDate() === day;
  if (!isDay || Number(hour) > 24 || Number(minutes) > 59 || Number(seconds) > 60) return Number.NaN;
  const offsetMinutes = (sign === "-" ? -1 : 1) * (60 * Number(zoneHours) + Number(zoneMinutes));
  return (
    midnight.getTime() + Math.round(1000 * (60 * (60 * hours + Number(minutes) - offsetMinutes) + Number(seconds)))
  );
}

/** Times with no zone are read as UTC, so that a replay is the same on every machine. */
export function timeMs(row: SacctRow, column: Column, order: DateOrder | undefined): number | undefined {
  if (!hasValue(row, column)) return undefined;
  const text = row.text(column).replace(COMPACT, (_, ...[year, month, day, hour, minute, second = "00"]: string[]) => {
    return `${year}-${month}-${day}T${hour}:${minute}:${second}`;
  });
  if (SERIAL_DAY.test(text)) {
    throw row.refusal(column, `${A_TIME}, but a spreadsheet's count of days; format the column as yyyy-mm-dd hh:mm:ss`);
  }
  if (!Number.isNaN(numberIn(text))) {
    const count = row.signed(column);
    if (Math.abs(count) < MAX_UNIX_MS) return count < MIN_UNIX_MS ? 1000 * count : count;
  }
  const ms = text.length > MAX_TIME_LENGTH ? Number.NaN : calendarMs(text, order);
  if (ms === "ambiguous") {
    throw row.refusal(column, `a clear date; give the workload a dateOrder of ${DATE_ORDERS.join(" or ")}`);
  }
  if (!Number.isNaN(ms)) return ms;
  if (/^#+$/.test(text)) throw truncation(row, column);
  throw row.refusal(column, /^\d{4}-/.test(text) ? A_TIME : `${A_TIME}; run sacct with SLURM_TIME_FORMAT=standard`);
}

/** From a `[D-]HH:MM:SS` column, or else from its raw twin. */
function spanMs(row: SacctRow, column: Column, raw: Column, rawUnitMs: number): number | undefined {
  if (!hasValue(row, column)) {
    if (!hasValue(row, raw)) return undefined;
    // Much of the world writes 3600 as 3.600.
    return rawUnitMs * (/\.\d{3}$/.test(row.text(raw)) ? row.count(raw) : row.amount(raw));
  }
  // A time limit is whole minutes, so its seconds may be cut off.
  const text = row.text(column).replace(/^(\d+-\d\d:\d\d):?0?\+$/, "$1:00");
  const [whole, days = 0, hours = 0, minutes, seconds] = SPAN.exec(text) ?? [];
  if (whole) return 1000 * (((Number(days) * 24 + Number(hours)) * 60 + Number(minutes)) * 60 + Number(seconds));
  if (isTruncated(row, column)) throw truncation(row, column);
  throw row.refusal(column, `a duration like 01:30:00 or 2-01:30:00; a spreadsheet leaves ${raw} as it is`);
}

export function elapsedMs(row: SacctRow): number | undefined {
  return spanMs(row, "Elapsed", "ElapsedRaw", 1000);
}

export function limitMs(row: SacctRow): number | undefined {
  return spanMs(row, "Timelimit", "TimelimitRaw", 60_000) || undefined;
}
