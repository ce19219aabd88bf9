import { setTimeout as sleep } from "node:timers/promises";
import type { Bus, Cancel } from "../agents/ports.ts";
import { messageOf } from "../protocol/errors.ts";
import { type StayId, stayKey } from "../protocol/stay.ts";
import { groups } from "../protocol/wire/addresses.ts";
import type { LiveMachine } from "./machine.ts";
import type { Link } from "./nats/link.ts";
import { OUTPUT_TAIL_BYTES, storeOutputTail } from "./nats/output-tails.ts";

const MAX_WAIT_MS = 60_000;
/** Further questions go unanswered, and their askers repeat them. */
const QUESTIONS_AT_ONCE = 4_096;
const TAILS_AT_ONCE = 16;
const TAILS_WAITING = 10_000;
const TAIL_RETRY_MS = 500;

/** Answers `OutputQuery` for one node. */
export function serveOutput(node: string, machine: LiveMachine, bus: Bus, link: Link): Cancel {
  let open = 0;
  return bus.listen(groups.bulk(node), async ({ from, id, message }) => {
    if (message.type !== "OutputQuery" || open >= QUESTIONS_AT_ONCE) return;
    open++;
    try {
      const { stay, offsets, withinMs } = message;
      const output = await machine.readOutput(stay, offsets, Math.min(withinMs, MAX_WAIT_MS));
      bus.send({ from: node, to: from, id, message: { type: "OutputResponse", output } });
    } catch (error) {
      link.warnSparingly("cannot read a task's output", { node, cause: messageOf(error) });
    } finally {
      open--;
    }
  });
}

/** Copies the end of each finished stay's output to JetStream, trying until it is there. */
export class TailKeeper {
  private readonly waiting = new Map<string, StayId>();
  private readonly workers = new Set<Promise<void>>();
  private readonly stopListening: Cancel;
  private isClosing = false;

  constructor(
    private readonly machine: LiveMachine,
    private readonly link: Link,
  ) {
    this.stopListening = machine.onOutputEnded((stay) => {
      if (this.waiting.size < TAILS_WAITING) this.waiting.set(stayKey(stay), stay);
      else link.warnSparingly("too much output waits to be stored; some stays only on its node", {});
      if (this.workers.size >= TAILS_AT_ONCE) return;
      const worker = this.work().finally(() => this.workers.delete(worker));
      this.workers.add(worker);
    });
  }

  /** Stores what is waiting, unless that fails. */
  async close(): Promise<void> {
    this.isClosing = true;
    this.stopListening();
    await Promise.all(this.workers);
  }

  private async work(): Promise<void> {
    for (const [key, stay] of this.waiting) {
      this.waiting.delete(key);
      while (!(await this.tryToStore(stay))) {
        if (this.isClosing) return;
        await sleep(TAIL_RETRY_MS);
      }
    }
  }

  private async tryToStore(stay: StayId): Promise<boolean> {
    if (!this.link.isConnected) return false;
    try {
      const output = await this.machine.readTail(stay, OUTPUT_TAIL_BYTES);
      if (!output) return true;
      const stdout = { data: output.stdout.data, offset: output.stdout.skippedBytes };
      const stderr = { data: output.stderr.data, offset: output.stderr.skippedBytes };
      await storeOutputTail(this.link, stay, { stdout, stderr });
      return true;
    } catch (error) {
      this.link.warnSparingly("cannot store the end of a task's output yet", { cause: messageOf(error) });
      return false;
    }
  }
}
