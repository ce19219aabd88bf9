import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { counterGuest } from "../../../examples/counter-guest.mjs";
import { findQemu } from "../../../runtime/tasks/runners/vm/command-line.ts";
import { requires } from "../../support/requires.ts";
import { processesWith, temporaryFolder } from "./support.ts";

export function guestImage(context, options = {}) {
  requires(context, findQemu(), "qemu-system-x86_64");
  const image = join(temporaryFolder(), "counter, v1.img");
  writeFileSync(image, counterGuest(options), { mode: 0o644 });
  return image;
}

/** The QEMU processes that use the image, and have `argument` too. */
export function qemusOf(image, argument = "-qmp") {
  const withArgument = processesWith(argument);
  return processesWith(`file.filename=${image.replace(",", ",,")}`).filter((pid) => withArgument.includes(pid));
}

/** The console counts from 0 with no line lost or repeated, and reports no damaged page. */
export function expectUnbrokenCount(text) {
  const lines = Math.ceil(text.length / 9);
  const counted = Array.from({ length: lines }, (_, number) => `${number.toString(16).padStart(8, "0")}\n`).join("");
  expect(lines).toBeGreaterThan(1);
  expect(text).toBe(counted.slice(0, text.length));
}
