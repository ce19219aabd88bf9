import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { streams } from "../../runtime/nats/streams.ts";
import { Running, TestCluster, until } from "../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../support/nats.ts";
import { buildFirstRelease, hasFirstRelease } from "../support/release.ts";
import { requires } from "../support/requires.ts";
import { submit, timingFlags } from "./faults/support.ts";

let cluster;
afterEach(() => cluster?.stop());

/** The exit code, and by check its findings as `status: summary advice`. */
async function doctor(...flags) {
  const { code, stdout } = await cluster.haggle(["doctor", "--json", ...flags]);
  const { ok, findings } = JSON.parse(stdout);
  expect(ok).toBe(code === 0);
  const report = { code };
  for (const { check, status, summary, advice } of findings) {
    report[check] = `${report[check] ?? ""}${status}: ${summary} ${advice ?? ""}`;
  }
  return report;
}

/** Runs it until every pattern matches, as agents take a moment to notice trouble. */
async function expectSoon(flags, patterns) {
  let report;
  const matches = async () => {
    report = await doctor(...flags);
    return Object.entries(patterns).every(([check, pattern]) => pattern.test(report[check]));
  };
  await until(matches, () => `${Object.values(patterns).join(", ")} in ${JSON.stringify(report, undefined, 1)}`);
}

const startRoles = (roles, name, ...flags) =>
  cluster.startAgent(["--role", roles, "--name", name, "--metrics", "off", ...timingFlags(cluster), ...flags]);

test("with no cluster, or credentials that cannot be read, it still checks the machine", async () => {
  cluster = new TestCluster();
  const { code, stdout } = await cluster.haggle(["doctor"]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/^This machine\n {2}ok +Node\.js/);
  expect(stdout).toMatch(/FAIL +Connection +No cluster is running\.\n +→ Start one .*"haggle dev"/);
  expect(await doctor("--creds", "missing")).toMatchObject({
    code: 1,
    nodejs: expect.stringMatching(/^ok/),
    connection: expect.stringContaining("failure: missing: no such file"),
  });
});

test("dev is healthy to every kind of credentials, until a node differs or falls silent", async () => {
  cluster = new TestCluster();
  await cluster.startDev(["--nodes", 1, ...timingFlags(cluster)]);
  const checks = ["servers", "clock", "masters", "releases", "settings", "nodes", "queues", "orphans"];
  const fine = Object.fromEntries(checks.map((check) => [check, /^ok/]));
  await expectSoon([], { ...fine, code: /0/, durability: /^ok/, room: /^ok/, brokers: /^ok/, credentials: /^ok/ });
  for (const file of ["cluster.creds", "viewer.creds"]) {
    chmodSync(join(cluster.home, file), 0o644);
    const limited = { room: /^skipped: .*agent's credentials/, credentials: /^warning: .*644.*chmod 600/ };
    await expectSoon(["--creds", join(cluster.home, file)], { ...fine, ...limited, code: /0/ });
  }

  writeFileSync(join(cluster.folder, "odd.yaml"), "policy: { placement: sparrow }\ntiming: { heartbeat: 500ms }");
  const odd = await startRoles("node", "odd", "--config", "odd.yaml");
  await expectSoon([], { code: /0/, settings: /^warning: odd has the policy .* Give every agent the same/ });
  await odd.kill();
  await expectSoon([], { code: /1/, nodes: /^failure: No word from odd/ });
});

test("it names each part that a new cluster still lacks, and then the tasks that its ledger has lost", async (context) => {
  requires(context, hasOpenssl, "openssl");
  cluster = await SecureCluster.start();
  const asAgent = ["--creds", cluster.files.credentials.agent];
  await expectSoon(asAgent, { masters: /^failure: No master has made a ledger/, certificate: /^ok: valid until/ });
  await startRoles("local-master", "local");
  await expectSoon(asAgent, { masters: /^failure: No global master/, nodes: /^skipped/, brokers: /^warning: Cell a/ });
  await startRoles("global-master,broker", "head");
  await expectSoon(asAgent, { masters: /^ok/, brokers: /^ok/, nodes: /^failure: There is no node/ });

  await startRoles("node", "one");
  const job = await submit(cluster, [], "sleep 600");
  await expectSoon(asAgent, { code: /0/, queues: /1 task running/ });
  const { link } = await cluster.connect("agent");
  for (const name of [streams.inbox, streams.journal, streams.cluster]) await link.manager.streams.delete(name);
  await expectSoon([], { orphans: new RegExp(`^warning: .*${job}.*haggle restore`) });
});

test("of three servers it asks for standbys, and notices one that is down", { timeout: 120_000 }, async (context) => {
  requires(context, hasOpenssl, "openssl");
  cluster = await SecureCluster.start({ servers: 3 });
  const asAgent = ["--creds", cluster.files.credentials.agent];
  await startRoles("global-master,local-master", "first");
  await expectSoon(asAgent, {
    replicas: /^ok: 3 copies/,
    standbys: /^warning: .*global master or the master of cell a/,
  });
  await startRoles("global-master,local-master", "second");
  await expectSoon(asAgent, { standbys: /^ok: every master/, room: /^ok/ });
  await cluster.servers[2].kill();
  await expectSoon(asAgent, { servers: /failure: Only 2 of 3 servers/, replicas: /warning: The copy on nats-3/ });
});

test("a cluster of the first release is checked as far as it can be, and backed up", {
  timeout: 240_000,
}, async (context) => {
  requires(context, hasFirstRelease, "the project's history");
  const old = join(buildFirstRelease(), "dist/bin/haggle.js");
  cluster = new TestCluster();
  cluster.dev = new Running([process.execPath, old, "dev", "--port", "0", "--metrics", "off"], { env: cluster.env });
  cluster.started.push(cluster.dev);
  await cluster.dev.printed(/is ready/, 120_000);
  await expectSoon([], {
    code: /0/,
    room: /^warning: .*max_file_store.*init --upgrade/,
    releases: /^ok: 0\.1\.0/,
    nodes: /^ok: 3 of 3/,
    orphans: /^skipped: .*0\.1\.0/,
  });
  await submit(cluster, [], "true");
  expect(await cluster.json(["backup", "saved"])).toMatchObject({ jobs: 1, queues: 1 });
  await startRoles("global-master", "new");
  await expectSoon([], { releases: /^warning: They are mixed: .*0\.1\.0 on global-1/, settings: /heartbeats differ/ });
});
