import { stayKey } from "../../protocol/stay.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";
import { printable, toJson } from "../text.ts";
import { describeRecord, reportsIn } from "./describe.ts";

/** Turns records into text as they come, so that every format can follow a live cluster. */
export interface TraceFormat {
  readonly head: string;
  format(record: TraceRecord): string;
  readonly tail: string;
}

/** No simulation runs for 30 years, so a later time is a date. */
const EARLIEST_DATE_SECONDS = 1e9;

function formatTime(seconds: number): string {
  if (seconds < EARLIEST_DATE_SECONDS) return `${seconds.toFixed(4)}s`.padStart(12);
  const date = new Date(seconds * 1000);
  return `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, "0")}`;
}

function timeline(): TraceFormat {
  let width = 14;
  return {
    head: "",
    format(record) {
      const [from, to] = [printable(record.from), printable(record.to)];
      width = Math.min(32, Math.max(width, from.length, to.length));
      const route = `${from.padEnd(width)} ${record.lost ? "-x" : "->"} ${to.padEnd(width)}`;
      const gist = `${record.type}${record.lost ? " (lost)" : ""}  ${describeRecord(record)}`;
      return `${formatTime(record.time)}  ${route}  ${printable(gist).trimEnd()}\n`;
    },
    tail: "",
  };
}

/** Anything that Mermaid could read as syntax or HTML becomes an entity code. */
function mermaidText(text: string): string {
  return printable(text).replace(/[^\p{L}\p{N} _.,()[\]=/-]/gu, (character) => `#${character.codePointAt(0)};`);
}

function mermaid(): TraceFormat {
  const aliases = new Map<string, string>();
  return {
    head: "sequenceDiagram\n",
    format(record) {
      let lines = "";
      for (const name of [record.from, record.to]) {
        if (aliases.has(name)) continue;
        aliases.set(name, `a${aliases.size + 1}`);
        lines += `  participant ${aliases.get(name)} as ${mermaidText(name)}\n`;
      }
      const arrow = record.lost ? "-x" : record.type.endsWith("Response") ? "-->>" : "->>";
      const label = [record.type, describeRecord(record).replace(": ", " ")].filter(Boolean).map(mermaidText);
      return `${lines}  ${aliases.get(record.from)}${arrow}${aliases.get(record.to)}: ${label.join("<br/>")}\n`;
    },
    tail: "",
  };
}

/** Chrome's trace events. Each agent is a process, with its messages as slices and, on a node, its tasks as spans. */
function perfetto(): TraceFormat {
  const processIds = new Map<string, number>();
  const conversations = new Set<string>();
  // Each report comes at least twice: to the local master, and from it.
  const spans = new Map<string, "open" | "closed">();
  let separator = "";
  return {
    head: '{"displayTimeUnit":"ms","traceEvents":[\n',
    format(record) {
      const events: object[] = [];
      const trackOf = (name: string): { pid: number; tid: number } => {
        const pid = processIds.get(name) ?? processIds.size + 1;
        if (!processIds.has(name)) {
          events.push({ ph: "M", name: "process_name", pid, args: { name } });
          events.push({ ph: "M", name: "thread_name", pid, tid: pid, args: { name: "messages" } });
        }
        processIds.set(name, pid);
        return { pid, tid: pid };
      };
      const { type, from, to, id, lost, body } = record;
      const ts = Math.round(record.time * 1e6);
      const flow = id !== undefined && { bind_id: id, flow_in: conversations.has(id), flow_out: true };
      if (id !== undefined) conversations.add(id);
      const args = { from, about: describeRecord(record), body };
      const track = trackOf(to);
      events.push({
        ph: "X",
        cat: "message",
        name: lost ? `${type} (lost)` : type,
        ts,
        dur: 1,
        ...track,
        ...flow,
        args,
      });
      for (const { stay, node, phase, ending } of reportsIn(record)) {
        const key = stayKey(stay);
        if (spans.get(key) === "closed" || (phase !== "running" && !ending)) continue;
        const span = { cat: "task", name: `${stay.job}[${stay.index}]`, id2: { local: key }, ...trackOf(node) };
        if (!spans.has(key)) events.push({ ph: "b", ts: ts - Math.round((ending?.ranMs ?? 0) * 1000), ...span });
        if (ending) events.push({ ph: "e", ts, ...span, args: ending });
        spans.set(key, ending ? "closed" : "open");
      }
      const text = separator + events.map((event) => toJson(event)).join(",\n");
      separator = ",\n";
      return text;
    },
    tail: "\n]}\n",
  };
}

export const TRACE_FORMATS = {
  text: timeline,
  jsonl: (): TraceFormat => ({ head: "", format: (record) => `${toJson(record)}\n`, tail: "" }),
  mermaid,
  perfetto,
} as const;
export type TraceFormatName = keyof typeof TRACE_FORMATS;
