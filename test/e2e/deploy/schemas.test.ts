import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import Ajv from "ajv";
import { beforeAll, expect, test } from "vitest";
import { parse } from "yaml";

const schemas = {};
const validators = {};

beforeAll(() => {
  execFileSync(process.execPath, ["scripts/write-schemas.js"]);
  for (const name of ["job", "scenario", "agent"]) {
    schemas[name] = JSON.parse(readFileSync(`schemas/${name}.json`, "utf8"));
    validators[name] = new Ajv({ allowUnionTypes: true, code: { optimize: false } }).compile(schemas[name]);
  }
});

const errorsOf = (name, text) => (validators[name](parse(text, { merge: true })) ? [] : validators[name].errors);
const yamlIn = (folder) =>
  readdirSync(folder, { recursive: true }).flatMap((file) => (file.endsWith(".yaml") ? `${folder}/${file}` : []));

test.each([
  ...yamlIn("scenarios").map((path) => ["scenario", path]),
  ...yamlIn("examples").map((path) => ["job", path]),
  ...["deploy/compose", "deploy/systemd"].flatMap(yamlIn).map((path) => ["agent", path]),
])("the %s schema accepts %s", (name, path) => {
  expect(errorsOf(name, readFileSync(path, "utf8"))).toEqual([]);
});

test.each([
  ["job", "{ command: ls, constraints: disk = ssd, preemptible: no, resources: { cpu: 500m, licence: 1 } }"],
  ["job", "{ command: [ls, -l], resources: auto }"],
  ["scenario", "{ steps: { partition: { agents: a-node-1, blocked: in }, for: 5 } }"],
  ["agent", "{ role: 'node,broker', metrics: 9100, labels: { kernel: 6.1 } }"],
])("the %s schema accepts %s", (name, text) => {
  expect(errorsOf(name, text)).toEqual([]);
});

test.each([
  ["job", "{ comand: ls }"],
  ["job", "{ command: { ls: 1 } }"],
  ["job", "{ command: ls, priority: urgent }"],
  ["job", "{ command: ls, preemptible: perhaps }"],
  ["job", "{ vm: { format: raw } }"],
  ["scenario", "{ policy: { packing: loose } }"],
  ["scenario", "{ steps: [{ at: 1s, kil: a-node-1 }] }"],
  ["scenario", "{ steps: [{ submit: { duration: 1s, cout: 2 } }] }"],
  ["scenario", "{ cluster: { cells: [{ name: a, nodes: [{ cpus: 2 }] }] } }"],
  ["scenario", "{ workload: [{ format: swf }] }"],
  ["scenario", "{ workload: [{ format: generate, every: 1s, duration: { gaussian: 1s } }] }"],
  ["agent", "{ logLevel: loud }"],
])("the %s schema refuses %s", (name, text) => {
  expect(errorsOf(name, text)).not.toEqual([]);
});

test("no field is left open to any value, and a job's keys have hints", () => {
  expect(JSON.stringify(schemas)).not.toMatch(/[:[,]\{\}/);
  expect(schemas.job.properties.grace.description).toMatch(/SIGTERM/);
});
