import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { LogPiece } from "../../views.ts";
import { Card, Empty } from "../parts/frame.tsx";
import { apiUrl, pause, useIsVisible } from "./use-polled.ts";

const MAX_CHARACTERS = 200_000;
/** Each change between the two streams costs an element. */
const MAX_PIECES = 2_000;
const REDRAW_MS = 100;
const RETRY_MS = 2_000;

interface Tail {
  readonly pieces: readonly LogPiece[];
  readonly isCut: boolean;
  readonly hasEnded: boolean;
}

const NOTHING: Tail = { pieces: [], isCut: false, hasEnded: false };

function extended(tail: Tail, more: readonly LogPiece[]): Tail {
  const all = [...tail.pieces, ...more];
  const pieces: LogPiece[] = [];
  let room = MAX_CHARACTERS;
  for (const { kind, text } of all.reverse()) {
    if (room <= 0 || pieces.length >= MAX_PIECES) return { ...tail, pieces, isCut: true };
    const joined = kind !== "note" && kind === pieces[0]?.kind ? pieces.shift()?.text : "";
    pieces.unshift({ kind, text: text.slice(-room) + joined });
    room -= text.length;
  }
  return { ...tail, pieces, isCut: tail.isCut || room < 0 };
}

/** Reads the whole stream. It throws if that breaks off. */
async function read(url: string, signal: AbortSignal, show: (tail: Tail) => void): Promise<void> {
  const response = await fetch(url, { signal });
  if (!response.ok || !response.body) throw new Error(await response.text());
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let [tail, unfinishedLine] = [NOTHING, ""];
  let isRedrawDue = false;
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinishedLine + chunk.value).split("\n");
    unfinishedLine = lines.pop() ?? "";
    const pieces: LogPiece[] = lines.map((line) => JSON.parse(line));
    tail = extended(tail, pieces);
    if (isRedrawDue) continue;
    isRedrawDue = true;
    setTimeout(() => {
      isRedrawDue = false;
      show(tail);
    }, REDRAW_MS);
  }
  tail = { ...tail, hasEnded: true };
  show(tail);
}

function useTail(url: string): Tail {
  const [tail, setTail] = useState(NOTHING);
  // A browser has only six connections to a server, for all of its tabs.
  const isWanted = useIsVisible() && !tail.hasEnded;
  useEffect(() => {
    const stop = new AbortController();
    const follow = (): Promise<void> =>
      read(url, stop.signal, setTail).catch(() => (stop.signal.aborted ? undefined : pause(RETRY_MS).then(follow)));
    if (isWanted) void follow();
    return () => stop.abort();
  }, [url, isWanted]);
  return tail;
}

export function Log({ job, task }: { readonly job: string; readonly task: number }): VNode {
  const tail = useTail(apiUrl("log", { job, task }));
  const box = useRef<HTMLPreElement | null>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [tail]);
  const note = tail.isCut ? `only the end; "haggle logs ${job} --task ${task}" has more` : `of task ${task}`;
  return (
    <Card title="Output" note={note}>
      {tail.pieces.length === 0 ? (
        <Empty>{tail.hasEnded ? "It printed nothing." : "What it prints will show here."}</Empty>
      ) : (
        <pre
          ref={box}
          class="log"
          onScroll={({ currentTarget: { scrollTop, clientHeight, scrollHeight } }) => {
            isAtEnd.current = scrollHeight - scrollTop - clientHeight < 8;
          }}
        >
          {tail.pieces.map(({ kind, text }, position) => (
            <span key={position} class={kind}>
              {text}
            </span>
          ))}
        </pre>
      )}
    </Card>
  );
}
