import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { isRoot, openNode, processesWith, until } from "./support.ts";

const problemOf = (node, { stay }) => new Promise((done) => node.driver.checkHealth(stay, done));
const service = (node, health, job) =>
  node.start({ type: "service", command: ["sleep", 60], health: { every: "20s", ...health }, ...job });

test("an HTTP check passes on 2xx and 3xx, follows no redirect, and does not wait for ever", async () => {
  const asked = [];
  const server = createServer((request, response) => {
    asked.push(request.url);
    if (request.url !== "/hang") response.writeHead(Number(request.url.slice(1)), { location: "/500" }).end();
  });
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const base = `http://127.0.0.1:${server.address().port}`;
  const node = await openNode();
  const check = (path, health) => problemOf(node, service(node, { http: base + path, ...health }));
  expect([await check("/204"), await check("/302")]).toEqual([undefined, undefined]);
  expect(await check("/503")).toBe("it answered with status 503");
  expect(asked).toEqual(["/204", "/302", "/503"]);
  expect(await check("/hang", { every: "200ms" })).toBe("its check took more than 200ms");
});

test("an HTTP check that another task answers does not pass", async () => {
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const health = { http: `http://127.0.0.1:${port}/` };
  const script = `require("http").createServer((_, out) => out.end()).listen(${port}, "127.0.0.1", () => console.log("up"))`;
  const node = await openNode();
  const server = service(node, health, { command: ["sh", "-c", '"$0" -e "$1" & wait', process.execPath, script] });
  await node.printed(server, "up");
  expect(await problemOf(node, server)).toBeUndefined();
  expect(await problemOf(node, service(node, health))).toBe(`another task answers on port ${port}`);
});

test("a task that held its port is not trusted once another has taken it", async () => {
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const health = { http: `http://127.0.0.1:${port}/` };
  // On a signal it gives up its port, and lives on.
  const script = `const server = require("http").createServer((_, out) => out.end())
    .listen(${port}, "127.0.0.1", () => console.log("up", process.pid));
    process.on("SIGUSR2", () => server.close(() => console.log("closed")));
    setTimeout(() => {}, 60_000)`;
  const node = await openNode();
  const first = service(node, health, { command: [process.execPath, "-e", script] });
  await node.printed(first, "\n");
  expect([await problemOf(node, first), await problemOf(node, first)]).toEqual([undefined, undefined]);
  process.kill(Number((await node.text(first)).split(" ")[1]), "SIGUSR2");
  await node.printed(first, "closed");
  await node.printed(service(node, health, { command: [process.execPath, "-e", script] }), "up");
  expect(await problemOf(node, first)).toBe(`another task answers on port ${port}`);
});

test("a command checks with the task's variables, user and folder, and leaves nothing behind", async () => {
  const node = await openNode({ taskUser: isRoot ? "nobody" : undefined });
  const job = { command: 'echo "$A $(id -u)" >mine; echo up; sleep 60', env: { A: "value" } };
  const healthy = service(node, { command: 'echo noise; [ "$(cat mine)" = "$A $(id -u)" ]' }, job);
  await node.printed(healthy, "up");
  expect(await problemOf(node, healthy)).toBeUndefined();
  expect(await problemOf(node, service(node, { command: "exit 3" }))).toBe("its check exited with 3");
  expect(await problemOf(node, service(node, { command: ["no-such"] }))).toBe("no-such: command not found");
  const slow = service(node, { command: ["sleep", `600.${process.pid}`], every: "300ms" });
  expect(await problemOf(node, slow)).toBe("its check took more than 300ms");
  expect(processesWith(`600.${process.pid}`)).toEqual([]);
  await until(() => !readdirSync(join(node.stateDir, "private"), { recursive: true }).join().includes("check"));

  node.driver.stop(healthy.stay, "cancelled");
  await node.ended(healthy);
  expect(await problemOf(node, healthy)).toBe("it is not running");
});
