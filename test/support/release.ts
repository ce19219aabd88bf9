import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The commit of release 0.1.0. */
const FIRST_RELEASE_COMMIT = "eff8ae3";

/** False in a shallow clone, or a copy without its history. */
export const hasFirstRelease =
  spawnSync("git", ["cat-file", "-e", `${FIRST_RELEASE_COMMIT}^{commit}`], { cwd: ROOT }).status === 0;

/**
 * Builds release 0.1.0 from the history, with the dependencies that it pinned, once for each machine and user.
 * Gives its folder, with `dist/bin/haggle.js` and `dist/client/index.js` in it.
 */
export function buildFirstRelease() {
  const folder = join(tmpdir(), `haggle-release-${FIRST_RELEASE_COMMIT}-${process.getuid?.()}`);
  if (existsSync(join(folder, "dist/bin/haggle.js"))) return folder;
  // Several test files may build at once. The first to finish wins.
  const scratch = mkdtempSync(`${folder}-`);
  const draft = join(scratch, "haggle");
  const run = (command, ...args) => execFileSync(command, args, { cwd: draft, stdio: "pipe" });
  try {
    mkdirSync(draft);
    run("git", "-C", ROOT, "archive", "--output", join(scratch, "source.tar"), FIRST_RELEASE_COMMIT);
    run("tar", "-xf", join(scratch, "source.tar"));
    run("npm", "ci", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund");
    run("npx", "tsc");
    run(process.execPath, "scripts/bundle.js");
    renameSync(draft, folder);
  } catch (error) {
    if (!existsSync(join(folder, "dist/bin/haggle.js"))) throw error;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return folder;
}
