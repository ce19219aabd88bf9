import { execFileSync } from "node:child_process";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { SERVER_CERTIFICATE_NAME } from "../nats/link.ts";
import { errorCodeOf } from "../private-files.ts";

const CERTIFICATE_DAYS = 3650;

export interface KeyAndCertificate {
  readonly key: string;
  readonly certificate: string;
}

const REQUEST_CONFIG = "[req]\ndistinguished_name = name\n[name]\n";
const AUTHORITY_EXTENSIONS =
  "basicConstraints = critical, CA:true, pathlen:0\nkeyUsage = critical, keyCertSign\nsubjectKeyIdentifier = hash\n";

function serverExtensions(host: string): string {
  return [
    "basicConstraints = critical, CA:false",
    "keyUsage = critical, digitalSignature",
    // A server is a client of its peers.
    "extendedKeyUsage = serverAuth, clientAuth",
    "authorityKeyIdentifier = keyid",
    `subjectAltName = DNS:${SERVER_CERTIFICATE_NAME}, ${isIP(host) ? "IP" : "DNS"}:${host}\n`,
  ].join("\n");
}

function openssl(folder: string, args: string[], input?: string): string {
  try {
    return execFileSync("openssl", args, { cwd: folder, input, encoding: "utf8", stdio: "pipe" });
  } catch (error) {
    if (errorCodeOf(error) === "ENOENT")
      throw new ClusterError("making certificates needs the openssl command: install it");
    throw new ClusterError(`openssl could not make a certificate: ${messageOf(error)}`);
  }
}

function issue(folder: string, file: string, name: string, extensions: string, signer: string[]): KeyAndCertificate {
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "prime256v1" });
  const key = privateKey.export({ type: "pkcs8", format: "pem" }).toString();
  writeFileSync(join(folder, `${file}.key`), key);
  writeFileSync(join(folder, "extensions"), extensions);
  const request = openssl(folder, ["req", "-new", "-config", "request", "-key", `${file}.key`, "-subj", `/CN=${name}`]);
  const terms = ["-sha256", "-days", String(CERTIFICATE_DAYS), "-set_serial", `0x${randomBytes(15).toString("hex")}`];
  const certificate = openssl(folder, ["x509", "-req", "-extfile", "extensions", ...terms, ...signer], request);
  writeFileSync(join(folder, `${file}.pem`), certificate);
  return { key, certificate };
}

/** A new authority, and a certificate for each host. The authority's key is thrown away, so it signs nothing else. */
export function issueCertificates(hosts: readonly string[]): { authority: string; servers: KeyAndCertificate[] } {
  const folder = mkdtempSync(join(tmpdir(), "haggle-init-"));
  try {
    writeFileSync(join(folder, "request"), REQUEST_CONFIG);
    const authority = issue(folder, "ca", "Haggle cluster authority", AUTHORITY_EXTENSIONS, ["-signkey", "ca.key"]);
    const signer = ["-CA", "ca.pem", "-CAkey", "ca.key"];
    const servers = hosts.map((host) => issue(folder, "server", "Haggle NATS server", serverExtensions(host), signer));
    return { authority: authority.certificate, servers };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
