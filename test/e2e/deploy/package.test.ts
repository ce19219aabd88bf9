import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Running, TestCluster } from "../../support/cluster.ts";
import { useInstalled } from "./installed.ts";
import { CHECKOUT, outsideEnvironment, succeeded } from "./lab.ts";
import { pack } from "./tarball.ts";

const cluster = new TestCluster();
afterAll(() => cluster.stop());

async function install(name, source) {
  const project = join(cluster.folder, name);
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  const argv = ["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", source];
  await succeeded(new Running(argv, { cwd: project, env: outsideEnvironment() }));
  return project;
}

let files, project;
beforeAll(async () => {
  const tarball = await pack(cluster.folder);
  files = tarball.files;
  project = await install("packed", tarball.path);
}, 180_000);

test("the package holds what users need, and no source, test or secret", () => {
  const needed = [
    "schemas/job.json",
    "scenarios/hello.yaml",
    "deploy/systemd/haggle-node.service",
    "docs/getting-started/first-cluster.md",
  ];
  expect(files).toEqual(expect.arrayContaining(needed));
  const isKnown = /^((dist|deploy|docs|examples|scenarios|schemas)\/|package\.json$|LICENSE$|README\.md$)/;
  const isStray = /(?<!\.d)\.tsx?$|\.(map|creds|key|tsbuildinfo)$/;
  expect(files.filter((path) => !isKnown.test(path) || isStray.test(path))).toEqual([]);
});

test("dev, run, sim, dashboard and the library work from the tarball, without root", { timeout: 180_000 }, async () => {
  await useInstalled(cluster, project);
});

test("the library's types compile in a strict project, and catch a wrong key", async () => {
  const source = `import { connect } from "haggle";
    const client = await connect();
    await client.submit({ command: ["true"] });
    // @ts-expect-error
    await client.submit({ comand: ["true"] });`;
  writeFileSync(join(project, "use.ts"), source);
  const options = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2023"];
  const nodeTypes = ["--typeRoots", join(CHECKOUT, "node_modules/@types"), "--types", "node"];
  const tsc = join(CHECKOUT, "node_modules/.bin/tsc");
  const { code, stdout } = await new Running([tsc, ...options, ...nodeTypes, "use.ts"], { cwd: project }).ended;
  expect({ code, stdout }).toEqual({ code: 0, stdout: "" });
});

// It installs the build's tools and compiles, which is too slow for every run.
if (process.env.HAGGLE_TEST_GIT_INSTALL) {
  test("the same works from a git URL", { timeout: 600_000 }, async () => {
    await useInstalled(cluster, await install("cloned", `git+file://${CHECKOUT}`));
  });
}
