import type { Ending } from "../../../protocol/stay.ts";
import { errorCodeOf } from "../../private-files.ts";
import type { StatePaths } from "../host/state-paths.ts";
import { amendRecord, type RecordChange } from "./record.ts";

interface Unsaved {
  readonly change: RecordChange;
  readonly saved: (() => void) | undefined;
}

/** Amends records. A change that the disk refuses is held until it is written, or its record is gone. */
export class RecordWriter {
  private readonly unsaved = new Map<string, Unsaved>();

  constructor(private readonly layout: StatePaths) {}

  get isIdle(): boolean {
    return this.unsaved.size === 0;
  }

  amend(key: string, change: RecordChange, saved?: () => void): void {
    const earlier = this.unsaved.get(key);
    const next = { change: { ...earlier?.change, ...change }, saved: saved ?? earlier?.saved };
    if (this.write(key, next) === "refused") this.unsaved.set(key, next);
  }

  /** Tries again, and gives the endings that were not on disk, which an agent may therefore have missed. */
  retry(): [key: string, ending: Ending][] {
    const endings: [string, Ending][] = [];
    for (const [key, unsaved] of this.unsaved) {
      const { ending } = unsaved.change;
      if (this.write(key, unsaved) !== "gone" && ending) endings.push([key, ending]);
    }
    return endings;
  }

  /** For a key that is about to name another record. */
  discard(key: string): void {
    this.unsaved.get(key)?.saved?.();
    this.unsaved.delete(key);
  }

  private write(key: string, { change, saved }: Unsaved): "written" | "gone" | "refused" {
    let result: "written" | "gone" = "written";
    try {
      amendRecord(this.layout.record(key), change);
    } catch (error) {
      if (errorCodeOf(error) !== "ENOENT") return "refused";
      result = "gone";
    }
    this.unsaved.delete(key);
    saved?.();
    return result;
  }
}
