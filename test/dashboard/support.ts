import { spawnSync } from "node:child_process";
import { chromium } from "playwright-core";
import { requires } from "../support/requires.ts";

export const HOSTILE_NAME = "<img src=x onerror=alert(1)>";

const CHROMIUM = spawnSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).stdout.trim();

/** A page in a browser that ends with the test. `troubles` lists its dialogs and errors, and `urls` its requests. */
export async function openPage(context) {
  requires(context, CHROMIUM, "chromium");
  const browser = await chromium.launch({ executablePath: CHROMIUM });
  context.onTestFinished(() => browser.close());
  // Without animations, an open page costs no CPU.
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, reducedMotion: "reduce" });
  const troubles = [];
  const urls = [];
  page.on("dialog", (dialog) => troubles.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on("pageerror", (error) => troubles.push(error.message));
  page.on("console", (message) => /Content Security Policy/.test(message.text()) && troubles.push(message.text()));
  page.on("request", (request) => urls.push(request.url()));
  const card = (name) => page.getByRole("region", { name, exact: true });
  /** Waits until a card has this text. */
  const shows = (name, text) => card(name).filter({ hasText: text }).first().waitFor();
  return { page, card, shows, troubles, urls };
}

export async function startDashboard(cluster, args = []) {
  const running = cluster.spawn(["dashboard", "--port", 0, ...args]);
  const [url] = await running.printed(/http:\S+/);
  return { running, url };
}
