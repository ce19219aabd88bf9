import type { DoctorReport } from "../../client/doctor/examine.ts";
import { CHECK_TITLES, type CheckStatus, type Finding } from "../../client/doctor/finding.ts";
import { counted, printable } from "../../client/text.ts";

const LABELS: Record<CheckStatus, string> = { ok: "ok", warning: "WARN", failure: "FAIL", skipped: "skip" };
const ANSI_COLORS: Record<CheckStatus, number> = { ok: 32, warning: 33, failure: 31, skipped: 90 };
const LABEL_WIDTH = 6;
const TITLE_WIDTH = Math.max(...Object.values(CHECK_TITLES).map(({ length }) => length)) + 2;
const INDENT = " ".repeat(2 + LABEL_WIDTH + TITLE_WIDTH);
const MIN_TEXT_WIDTH = 30;

export interface Terminal {
  /** Without it, lines are not wrapped. */
  readonly columns?: number;
  readonly hasColors: boolean;
}

function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  // A quoted command stays on one line, so that it can be copied.
  for (const word of printable(text).match(/(?:"[^"]*"|\S)+/g) ?? []) {
    const joined = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && joined.length <= width) lines[lines.length - 1] = joined;
    else lines.push(word);
  }
  return lines;
}

function formatFinding({ check, status, summary, advice }: Finding, { columns, hasColors }: Terminal): string {
  const width = Math.max(MIN_TEXT_WIDTH, (columns ?? Number.POSITIVE_INFINITY) - INDENT.length);
  const label = LABELS[status].padEnd(LABEL_WIDTH);
  const adviceLines = wrap(advice ?? "", width - 2).map((line, index) => (index === 0 ? "→ " : "  ") + line);
  const text = [...wrap(summary, width), ...adviceLines].join(`\n${INDENT}`);
  return `  ${hasColors ? `\x1b[${ANSI_COLORS[status]}m${label}\x1b[0m` : label}${CHECK_TITLES[check].padEnd(TITLE_WIDTH)}${text}`;
}

/** Advice that several findings share is given once, at the first. */
function withoutRepeats(findings: readonly Finding[]): Finding[] {
  return findings.map((finding, index) =>
    findings.findIndex(({ advice }) => advice === finding.advice) < index ? { ...finding, advice: null } : finding,
  );
}

function conclusionOf(findings: readonly Finding[]): string {
  const count = (status: CheckStatus): number => findings.filter((finding) => finding.status === status).length;
  const troubles = (["failure", "warning"] as const).filter(count).map((status) => counted(count(status), status));
  const unchecked = count("skipped") > 0 ? ` ${counted(count("skipped"), "check")} could not be made.` : "";
  return `${troubles.join(" and ") || "No trouble found"}.${unchecked}`;
}

export function formatReport({ machine, cluster }: DoctorReport, terminal: Terminal): string {
  const section = (heading: string, findings: readonly Finding[]): string =>
    [heading, ...withoutRepeats(findings).map((finding) => formatFinding(finding, terminal))].join("\n");
  const conclusion = conclusionOf([...machine, ...cluster]);
  return [section("This machine", machine), section("The cluster", cluster), conclusion].join("\n\n");
}
