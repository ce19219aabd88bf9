// Lets `npm start` and `npm test` work in a fresh clone, and after a pull that adds a dependency.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const { dependencies, devDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const names = Object.keys({ ...dependencies, ...devDependencies });

if (names.some((name) => !existsSync(`node_modules/${name}/package.json`))) {
  console.error("Installing dependencies...");
  const flags = ["--no-save", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"];
  // On Windows npm is a script that only a shell can start.
  const { status, error } = spawnSync(["npm", "install", ...flags].join(" "), { shell: true, stdio: "inherit" });
  if (error) console.error(`Cannot run npm: ${error.message}`);
  process.exitCode = status ?? 1;
}
