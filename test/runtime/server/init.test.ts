import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { InputError } from "../../../protocol/errors.ts";
import { parseServerAddress } from "../../../runtime/server/init.ts";
import { useEmptyHome } from "../../support/home.ts";
import { hasOpenssl } from "../../support/nats.ts";
import { requires } from "../../support/requires.ts";

const home = useEmptyHome();

describe("init", () => {
  test("a host may have ports, and nothing that could leave its place in a file", () => {
    expect(parseServerAddress("VM1.example.org")).toEqual({ host: "vm1.example.org", port: 4222, routePort: 6222 });
    expect(parseServerAddress("[::1]:5000:5001")).toEqual({ host: "::1", port: 5000, routePort: 5001 });
    for (const text of ["", "a b", "a\nb", 'a"', "a:0", "a:70000", "[zz]", "nats://a"]) {
      expect(() => parseServerAddress(text)).toThrow(InputError);
    }
  });

  test("it says what to do next, and replaces nothing", async (context) => {
    requires(context, hasOpenssl, "openssl");
    const { code, stdout } = await home.cluster.haggle(["init", "my cluster", "--host", "vm1,vm2,vm3"]);
    expect(code).toBe(0);
    expect(stdout).toContain("cd 'my cluster/nats-3' && nats-server --config nats.conf    # on vm3");
    const read = (path) => readFileSync(join(home.cluster.folder, "my cluster", path), "utf8");
    expect(read("nats-1/nats.conf")).toContain('routes: ["nats-route://vm2:6222", "nats-route://vm3:6222"]');
    expect(read("nats-1/nats.conf")).toContain("sync_interval: always");
    const before = read("agent.creds");
    expect(read("nats-1/nats.conf")).not.toContain(JSON.parse(before).seed);
    expect(await home.cluster.haggle(["init", "my cluster"])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("exists"),
    });
    expect(read("agent.creds")).toBe(before);
  });

  test("two servers are refused", async () => {
    expect(await home.cluster.haggle(["init", "--host", "a,b"])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("one server or three"),
    });
    expect(existsSync(join(home.cluster.folder, "haggle-cluster"))).toBe(false);
  });
});
