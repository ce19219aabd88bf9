import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { CHECKOUT } from "./lab.ts";

const run = promisify(execFile);

/** `npm pack`, of the build that the tests already have: other tests are running from it. */
export async function pack(folder) {
  await run(process.execPath, ["scripts/write-schemas.js"], { cwd: CHECKOUT });
  const args = ["pack", "--ignore-scripts", "--json", "--pack-destination", folder];
  const [{ filename, files }] = JSON.parse((await run("npm", args, { cwd: CHECKOUT })).stdout);
  return { path: join(folder, filename), files: files.map(({ path }) => path) };
}
