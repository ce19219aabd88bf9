import fc from "fast-check";
import { expect, test } from "vitest";
import { InputError } from "../../protocol/errors.ts";
import {
  formatBytes,
  formatDuration,
  formatMillis,
  parseBytes,
  parseBytesPerSecond,
  parseDurationMs,
  parseFraction,
  parseMillis,
} from "../../protocol/units.ts";

const SEEDED = { seed: 1, numRuns: 300 };
const PARSERS = { parseMillis, parseBytes, parseBytesPerSecond, parseDurationMs, parseFraction };

test.each([
  ["parseMillis", "500m", 500],
  ["parseMillis", "0.5", 500],
  ["parseMillis", 1.1, 1100],
  ["parseBytes", "64Mi", 64 * 2 ** 20],
  ["parseBytes", "64 MiB", 64 * 2 ** 20],
  ["parseBytes", "2G", 2e9],
  ["parseBytes", "1.5gb", 1.5e9],
  ["parseBytes", "0", 0],
  ["parseBytesPerSecond", "125MB/s", 125e6],
  ["parseBytesPerSecond", "10 Gbit/s", 1.25e9],
  ["parseDurationMs", "90", 90_000],
  ["parseDurationMs", "0.5ms", 0.5],
  ["parseDurationMs", "1h30m", 5_400_000],
  ["parseDurationMs", "2 days 1 hour", 49 * 3_600_000],
  ["parseDurationMs", "01:30:00", 5_400_000],
  ["parseDurationMs", "300:00:01", 300 * 3_600_000 + 1000],
  ["parseDurationMs", "2-03:00:00", 51 * 3_600_000],
  ["parseDurationMs", "2-00:30", 48.5 * 3_600_000],
  ["parseDurationMs", "1-12", 36 * 3_600_000],
  ["parseFraction", "25%", 0.25],
  ["parseFraction", "0.25", 0.25],
] as const)("%s reads %j", (parser, written, value) => {
  expect(PARSERS[parser](written)).toBe(value);
});

test.each([
  ["parseMillis", "2Gi", "an amount like 2, 0.5 or 500m"],
  ["parseMillis", "0,5", "an amount like"],
  ["parseMillis", "-1", "an amount like"],
  ["parseMillis", "0.0001", "the smallest amount"],
  ["parseBytes", "512m", "write 512Mi or 512M"],
  ["parseBytes", "512", "add a unit"],
  ["parseBytes", "99999Pi", "a size that any machine has"],
  ["parseBytesPerSecond", "10Gb/s", "write 10Gbit/s or 10GB/s"],
  ["parseBytesPerSecond", "100MB", "a rate like"],
  ["parseDurationMs", "1h30", "a duration like"],
  ["parseDurationMs", "1:30", "write 1m30s or 1h30m"],
  ["parseDurationMs", "30:00", "write 30m or 30h"],
  ["parseDurationMs", "00:90:00", "minutes and seconds end at 59"],
  ["parseDurationMs", "", "a duration like"],
  ["parseFraction", "25", "from 0% to 100%"],
] as const)("%s refuses %j", (parser, written, cause) => {
  expect(() => PARSERS[parser](written)).toThrow(cause);
});

test.each(Object.entries(PARSERS))("%s gives a finite amount or a short InputError for any text", (_, parse) => {
  const piece = fc.constantFrom(..."0 1 9 . e - + m Mi G B bit / s h % Infinity NaN 0x , 1e400".split(" "), " ", "\n");
  const text = fc.oneof(fc.string(), fc.string({ unit: piece, maxLength: 6 }));
  const examples: [string][] = [[`${"1".repeat(500_000)}!`], [`1${" ".repeat(500_000)}!`]];
  fc.assert(
    fc.property(text, (written) => {
      try {
        const value = parse(written);
        return Number.isFinite(value) && value >= 0;
      } catch (error) {
        return error instanceof InputError && error.message.length < 300 && !error.message.includes("\n");
      }
    }),
    { ...SEEDED, examples },
  );
});

test("what is printed can be typed back, to the precision shown", () => {
  const ratio = (left, right) => Math.abs(Math.log(left / right));
  fc.assert(
    fc.property(fc.integer({ min: 1 }), fc.integer({ min: 0, max: 20 }), (amount, shift) => {
      expect(parseMillis(formatMillis(amount))).toBe(amount);
      expect(ratio(parseBytes(formatBytes(amount * 2 ** shift)), amount * 2 ** shift)).toBeLessThan(0.05);
      expect(ratio(parseDurationMs(formatDuration(amount)), amount)).toBeLessThan(0.05);
    }),
    SEEDED,
  );
});

test("the parts of a duration add up, with or without spaces", () => {
  fc.assert(
    fc.property(fc.nat(99), fc.nat(99), fc.nat(99), fc.constantFrom("", " "), (hours, minutes, seconds, gap) => {
      const written = [hours, "h", minutes, "m", seconds, "s"].join(gap);
      expect(parseDurationMs(written)).toBe(((hours * 60 + minutes) * 60 + seconds) * 1000);
    }),
    SEEDED,
  );
});
