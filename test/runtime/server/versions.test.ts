import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { Link, SILENT_LOG } from "../../../runtime/nats/link.ts";
import { until } from "../../support/cluster.ts";

/** Speaks just enough of the protocol to be connected to. */
async function serverOfVersion(version) {
  const fake = { version, sockets: [] };
  const server = createServer((socket) => {
    fake.sockets.push(socket);
    const info = { server_name: "nats-1", version: fake.version, proto: 1, headers: true, max_payload: 1e6 };
    socket.on("error", () => {}).write(`INFO ${JSON.stringify(info)}\r\n`);
    socket.on("data", (data) => data.includes("PING") && socket.write("PONG\r\n"));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return Object.assign(fake, { endpoint: { servers: [`nats://127.0.0.1:${server.address().port}`] } });
}

async function connect({ endpoint }, warnings) {
  const log = { ...SILENT_LOG, warn: (_, text) => text.startsWith("NATS 2") && warnings.push(text) };
  const link = await Link.openPatiently(endpoint, "agent", log);
  onTestFinished(() => link.close());
}

test("a process warns once of a server that is too old", async () => {
  const [server, warnings] = [await serverOfVersion("2.10.22"), []];
  await connect(server, warnings);
  await connect(server, warnings);
  expect(warnings).toEqual([expect.stringMatching(/NATS 2.10.22 can lose .* Upgrade it/)]);
});

test("an agent warns when its server comes back as a faulty release", async () => {
  const [server, warnings] = [await serverOfVersion("2.12.6"), []];
  await connect(server, warnings);
  expect(warnings).toEqual([]);
  server.version = "2.12.8";
  server.sockets[0].destroy();
  await until(() => warnings.length > 0);
  expect(warnings).toEqual([expect.stringContaining("NATS 2.12.8 can miss a rewritten record")]);
});
