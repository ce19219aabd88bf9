import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

// The command starts several times faster from a few files than from hundreds. Its libraries stay outside, but for
// those that every command needs and that are slow to load.
const INLINED = /^(commander|zod|@nats-io\/|uuid|yaml|leven|p-limit|get-east-asian-width)/;
const { metafile } = await build({
  entryPoints: { haggle: "cli/main.ts" },
  outdir: "dist/bin",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  minifyWhitespace: true,
  lineLimit: 120,
  metafile: true,
  banner: {
    js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
  },
  plugins: [
    {
      name: "outside",
      setup: ({ onResolve }) =>
        onResolve({ filter: /^[^./]/ }, ({ path, importer }) =>
          INLINED.test(path) || importer.includes("node_modules") ? undefined : { path, external: true },
        ),
    },
    {
      // Only so does esbuild leave out the parts of zod that nothing uses, which are three quarters of it.
      name: "zod-as-namespace",
      setup: ({ onLoad }) =>
        onLoad({ filter: /\.ts$/ }, ({ path }) => ({
          loader: "ts",
          contents: readFileSync(path, "utf8").replace('import { z } from "zod"', 'import * as z from "zod"'),
        })),
    },
  ],
  logLevel: "warning",
});
for (const name of readdirSync("dist/bin")) if (!(`dist/bin/${name}` in metafile.outputs)) rmSync(`dist/bin/${name}`);
const folders = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const licences = [...folders].flatMap((folder) =>
  readdirSync(folder)
    .filter((name) => /^licen[cs]e/i.test(name))
    .map((name) => `${folder.replace(/.*node_modules\//, "")}\n\n${readFileSync(`${folder}/${name}`, "utf8")}`),
);
writeFileSync("dist/bin/LICENSES.txt", licences.join("\n\n"));

// The dashboard's and the report's browser code, which dashboard/document.ts puts into their pages.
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
