import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { InputError } from "../../protocol/errors.ts";
import { newCredentials, writeCredentials } from "../../runtime/credentials.ts";
import { resolveEndpoint } from "../../runtime/endpoint.ts";
import { useEmptyHome } from "../support/home.ts";

const home = useEmptyHome();

describe("which cluster", () => {
  function credentials(path, server) {
    writeCredentials(path, newCredentials("submitter", [server]));
    return path;
  }

  test("options come before the environment, and that before the recorded cluster", () => {
    expect(() => resolveEndpoint()).toThrow(/no cluster is running.*haggle dev/);
    credentials(home.cluster.options.creds, "nats://127.0.0.1:1");
    expect(resolveEndpoint().servers).toEqual(["nats://127.0.0.1:1"]);
    vi.stubEnv("HAGGLE_CREDS", credentials(join(home.cluster.folder, "env.creds"), "nats://127.0.0.1:2"));
    expect(resolveEndpoint().servers).toEqual(["nats://127.0.0.1:2"]);
    vi.stubEnv("HAGGLE_SERVER", "127.0.0.1:3, tls://[::1]");
    expect(resolveEndpoint().servers).toEqual(["nats://127.0.0.1:3", "tls://[::1]:4222"]);
    expect(resolveEndpoint({ server: "localhost" })).toMatchObject({
      servers: ["nats://localhost:4222"],
      access: "submitter",
    });
  });

  test("a server that is named gets no recorded credentials, and a password in its URL is never shown", () => {
    credentials(home.cluster.options.creds, "nats://127.0.0.1:1");
    expect(resolveEndpoint({ server: "127.0.0.1:1" }).authenticator).toBeUndefined();
    const { servers, authenticator } = resolveEndpoint({ server: "nats://me:p%40ss@localhost" });
    expect([servers, authenticator()]).toEqual([["nats://localhost:4222"], { user: "me", pass: "p@ss" }]);
    expect(() => resolveEndpoint({ server: "http://me:secret@localhost" })).toThrow(
      '--server: "http://localhost" is not',
    );
  });

  test("credentials work as Windows saves them, and a damaged file is named but not quoted", () => {
    const text = readFileSync(credentials(home.cluster.options.creds, "localhost"), "utf8");
    const signed = (creds) => resolveEndpoint({ creds }).authenticator("nonce");
    const saved = Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");
    expect(signed(home.file("saved.creds", saved))).toEqual(signed(home.cluster.options.creds));
    const cut = home.file("cut.creds", text.replace(/("SU\w{10})\w/, "$1"));
    expect(() => signed(cut)).toThrow(
      new InputError(`${cut}: not a credentials file as "haggle init" writes them (its "seed" is missing or damaged)`),
    );
    expect(() => signed(join(home.cluster.folder, "none"))).toThrow(/none: no such file/);
  });
});
