import { spawnSync } from "node:child_process";

/** Tests start the compiled command and helpers. Type errors are the build's to report, not the tests'. */
export default function build() {
  spawnSync("npx", ["tsc"], { stdio: "ignore" });
  spawnSync(process.execPath, ["scripts/bundle.js"], { stdio: "inherit" });
}
