import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Report } from "../harness/report/report.ts";
import { ClusterError } from "../protocol/errors.ts";

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><rect width="24" height="24" rx="6" fill="#5b5bd6"/><path d="M6 9h12l-3.5-3.5M18 15H6l3.5 3.5" fill="none" stroke="#fff" stroke-width="2" stroke-linecap="round" stroke-linejoin="round"/></svg>`;

/** One HTML document with its style and script inside. */
export interface Page {
  readonly html: string;
  /** Its Content-Security-Policy: no other script or style, and nothing from another site. */
  readonly policy: string;
}

/** Made by scripts/bundle.js. */
function readAsset(name: string): string {
  try {
    return readFileSync(new URL(`../dashboard/assets/${name}`, import.meta.url), "utf8");
  } catch {
    throw new ClusterError('the pages are not built; run "npm run build"');
  }
}

function pageOf(style: string, script: string, connectTo: string, data: unknown): Page {
  const hashOf = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
  const policy = `default-src 'none'; script-src ${hashOf(script)}; style-src ${hashOf(style)}; img-src data:; connect-src ${connectTo}; base-uri 'none'; form-action 'none'`;
  // Users' text must not be able to close the element that holds it.
  const json = JSON.stringify(data).replaceAll("<", "\\u003c");
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>Haggle</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}">
<style>${style}</style>
<body>
<noscript>This page needs JavaScript.</noscript>
<script type="application/json" id="data">${json}</script>
<script>${script}</script>
</body>
</html>
`;
  return { html, policy };
}

export function livePage(): Page {
  return pageOf(readAsset("style.css"), readAsset("live.js"), "'self'", null);
}

/** It reads its assets at once, so that a long run does not end by finding them missing. */
export function reportRenderer(): (report: Report) => string {
  const [style, script] = [readAsset("style.css"), readAsset("report.js")];
  return (report) => pageOf(style, script, "'none'", report).html;
}
