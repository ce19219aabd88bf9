// Writes the JSON Schemas for editors, from the compiled schemas that check users' files.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { z } from "zod";
import { agentFileSchema } from "../dist/cli/actions/agent-config.js";
import { scenarioSchema } from "../dist/harness/scenario/schema.js";
import { writtenForms } from "../dist/protocol/spec/fields.js";
import { jobFieldsSchema } from "../dist/protocol/spec/job-file.js";

const root = new URL("../", import.meta.url);

/** By key, from the tables of a page that have the given column. So an editor's hints are the manual's. */
function meaningsIn(page, column) {
  const tables = readFileSync(new URL(`docs/${page}`, root), "utf8")
    .split("\n\n")
    .map((block) => block.split("\n").map((line) => line.split(/ *\| */).slice(1, -1)))
    .filter(([header]) => header.includes(column));
  if (tables.length === 0) throw new Error(`docs/${page} has no table with the column ${column}`);
  const meanings = new Map();
  for (const [header, _rule, ...rows] of tables) {
    for (const row of rows) {
      const meaning = row[header.indexOf(column)]?.replace(/\[([^\]]*)\]\([^)]*\)/g, "$1");
      for (const [, key] of row[0]?.matchAll(/`(\w+)/g) ?? [])
        if (meaning && !meanings.has(key)) meanings.set(key, meaning);
    }
  }
  return meanings;
}

const meaningsOf = new Map([
  [jobFieldsSchema, meaningsIn("reference/job-file.md", "Meaning")],
  [scenarioSchema, meaningsIn("reference/scenario-file.md", "Meaning")],
]);

/** A refined schema is a copy of its parent. */
function writtenFormOf(schema) {
  return schema && (writtenForms.get(schema) ?? writtenFormOf(schema._zod.parent));
}

function override({ zodSchema, jsonSchema }) {
  const form = writtenFormOf(zodSchema);
  if (form) {
    for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
    Object.assign(jsonSchema, convert(form()));
  }
  // Defaults are in the program's units, such as milliseconds, which would read as seconds in a file.
  delete jsonSchema.default;
  for (const [key, description] of meaningsOf.get(zodSchema) ?? []) {
    if (jsonSchema.properties[key]) jsonSchema.properties[key].description = description;
  }
}

function convert(schema) {
  const { $schema: _, ...converted } = z.toJSONSchema(schema, { target: "draft-7", io: "input", override });
  return converted;
}

mkdirSync(new URL("schemas", root), { recursive: true });
for (const [name, title, schema] of [
  ["job", "A Haggle job", jobFieldsSchema],
  ["scenario", "A Haggle scenario", scenarioSchema],
  ["agent", "A Haggle agent's settings", agentFileSchema],
]) {
  const converted = { $schema: "http://json-schema.org/draft-07/schema#", title, ...convert(schema) };
  // In one step, since an editor or a test may be reading it.
  const draft = new URL(`dist/schema-${process.pid}.draft`, root);
  writeFileSync(draft, `${JSON.stringify(converted)}\n`);
  renameSync(draft, new URL(`schemas/${name}.json`, root));
}
