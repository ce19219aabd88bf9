import { request } from "node:http";
import { afterAll, beforeAll, expect, test } from "vitest";
import { TestCluster } from "../support/cluster.ts";
import { startDashboard } from "./support.ts";

const cluster = new TestCluster();
let url;

beforeAll(async () => {
  ({ url } = await startDashboard(cluster, ["--allow-host", "Pool.example"]));
});
afterAll(() => cluster.stop());

function statusOf(path, options = {}) {
  return new Promise((resolve, reject) => {
    request(new URL(path, url), options, (response) => resolve(response.resume().statusCode))
      .on("error", reject)
      .end();
  });
}

test("it listens on loopback", () => {
  expect(new URL(url).hostname).toBe("127.0.0.1");
});

test.each([
  ["localhost:9000", 200],
  ["[::1]:8750", 200],
  ["pool.example", 200],
  ["other.example", 403],
  ["localhost.other.example", 403],
  ["127.0.0.1.other.example:8750", 403],
])("a request for the host %s gets %i", async (host, status) => {
  expect(await statusOf("/api/status", { headers: { host } })).toBe(status);
});

test("it only reads, and serves no files", async () => {
  expect(await statusOf("/api/jobs", { method: "POST" })).toBe(405);
  expect(await statusOf("/package.json")).toBe(404);
});

test("without a cluster it is healthy, and its data is unavailable", async () => {
  expect(await statusOf("/healthz")).toBe(200);
  expect(await statusOf("/api/jobs?limit=1")).toBe(503);
});

test("a port in use and wrong flags end it at once", async () => {
  const cases = [
    [["--port", new URL(url).port], 1, "is in use; choose another with --port"],
    [["--port", "80a"], 2, "--port"],
    [["--creds", "missing.creds"], 2, "missing.creds"],
  ];
  const results = await Promise.all(cases.map(([args]) => cluster.haggle(["dashboard", ...args])));
  expect(results).toMatchObject(cases.map(([, code, text]) => ({ code, stderr: expect.stringContaining(text) })));
});
