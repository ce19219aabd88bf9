// Bundles the dashboard's and the report's browser code, which dashboard/document.ts puts into their pages.
import { build } from "esbuild";

await build({
  entryPoints: {
    live: "dashboard/page/live/main.tsx",
    report: "dashboard/page/report/main.tsx",
    style: "dashboard/page/styles/all.css",
  },
  outdir: "dist/dashboard/assets",
  bundle: true,
  minify: true,
  banner: { js: "/*! Includes Preact, MIT License, Copyright (c) 2015-present Jason Miller. */" },
  target: ["chrome120", "firefox121", "safari17.5"],
  logLevel: "warning",
});
