import { createPrivateKey, sign } from "node:crypto";
import { statSync } from "node:fs";
import { type Authenticator, credsAuthenticator, nkeys } from "@nats-io/transport-node";
import { z } from "zod";
import { upgrade, type Versions } from "../protocol/compat/versions.ts";
import { InputError, messageOf } from "../protocol/errors.ts";
import { errorCodeOf, readSavedText, toJsonText, writePrivateFile } from "./private-files.ts";

export const ACCESS_LEVELS = ["agent", "submitter", "viewer"] as const;
export type Access = (typeof ACCESS_LEVELS)[number];

const CREDENTIALS_FORMAT_VERSION = 1;
const MAX_FILE_BYTES = 1e6;

const credentialsSchema = z.object({
  version: z.literal(CREDENTIALS_FORMAT_VERSION),
  /** Tells the client which subjects to use. The server decides its rights by the key alone. */
  access: z.enum(ACCESS_LEVELS),
  servers: z.array(z.string()),
  /** A NATS NKey: its public half, and its seed. */
  user: z.string().regex(/^U[A-Z2-7]{55}$/),
  seed: z.string().regex(/^SU[A-Z2-7]{56}$/),
  /** The certificate that signed the servers' own. With it, TLS is required. */
  authority: z.string().optional(),
});
export type Credentials = z.infer<typeof credentialsSchema>;

const CREDENTIALS_VERSIONS: Versions<Credentials> = { schema: credentialsSchema, upgraders: [] };

export function newCredentials(access: Access, servers: string[], authority?: string): Credentials {
  const pair = nkeys.createUser();
  const seed = new TextDecoder().decode(pair.getSeed());
  return { version: CREDENTIALS_FORMAT_VERSION, access, servers, user: pair.getPublicKey(), seed, authority };
}

export function writeCredentials(path: string, credentials: Credentials): void {
  writePrivateFile(path, toJsonText(credentials));
}

/** The text of the file that NATS's own `nsc` makes, for a server that someone else set up. */
export interface NatsCredentials {
  readonly jwtAndSeed: string;
}

function readWhole(path: string): string {
  try {
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error("too large for a credentials file");
    return readSavedText(path);
  } catch (error) {
    const causes: Record<string, string> = { ENOENT: "no such file", EACCES: "permission denied", EISDIR: "a folder" };
    throw new InputError(`${path}: ${causes[errorCodeOf(error) ?? ""] ?? messageOf(error)}`);
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Its errors never quote the file, which holds a secret. */
export function readCredentials(path: string): Credentials | NatsCredentials {
  const text = readWhole(path);
  if (text.includes("BEGIN NATS USER JWT")) return { jwtAndSeed: text };
  const body = parseJson(text);
  const upgraded = upgrade(CREDENTIALS_VERSIONS, (body as { version?: unknown } | undefined)?.version, body);
  if ("problem" in upgraded && upgraded.isNewer) throw new InputError(`${path}: ${upgraded.problem}; upgrade Haggle`);
  const { data, error } = credentialsSchema.safeParse("value" in upgraded ? upgraded.value : body);
  if (data) return data;
  const [field] = error.issues[0]?.path ?? [];
  const cause = field === undefined ? "" : ` (its "${String(field)}" is missing or damaged)`;
  throw new InputError(`${path}: not a credentials file as "haggle init" writes them${cause}`);
}

const BASE32 = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
const ED25519_PKCS8_HEADER = Buffer.from("302e020100300506032b657004220420", "hex");

/** An NKey seed is base 32 of two bytes of type, the key, and a checksum. */
function privateKeyIn(seed: string): Buffer {
  const bits = [...seed].map((digit) => BASE32.indexOf(digit).toString(2).padStart(5, "0")).join("");
  return Buffer.from((bits.match(/.{8}/g) ?? []).slice(2, 34).map((byte) => Number.parseInt(byte, 2)));
}

export function authenticatorOf(credentials: Credentials | NatsCredentials): Authenticator {
  if ("jwtAndSeed" in credentials) return credsAuthenticator(Buffer.from(credentials.jwtAndSeed));
  // The NATS client's own signing is plain JavaScript, and would add 50 ms to every command.
  const der = Buffer.concat([ED25519_PKCS8_HEADER, privateKeyIn(credentials.seed)]);
  const key = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
  return (nonce) => ({ nkey: credentials.user, sig: sign(null, Buffer.from(nonce ?? ""), key).toString("base64") });
}
