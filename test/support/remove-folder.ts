import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** A keeper may still be writing its last output, and `maxRetries` never looks for files that have come since. */
export async function removeFolder(folder) {
  for (let triesLeft = 20; ; triesLeft--) {
    try {
      return rmSync(folder, { recursive: true, force: true });
    } catch (error) {
      if (triesLeft === 0) throw error;
      await sleep(100);
    }
  }
}
