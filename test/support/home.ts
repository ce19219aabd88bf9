import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, vi } from "vitest";
import { TestCluster } from "./cluster.ts";

/** Gives each test of the file an empty HAGGLE_HOME, and no other HAGGLE_ variable. */
export function useEmptyHome() {
  const home = {
    cluster: undefined,
    /** Writes a file in the test's folder, and gives its path. */
    file(name, content) {
      writeFileSync(join(home.cluster.folder, name), content);
      return join(home.cluster.folder, name);
    },
  };
  beforeEach(() => {
    home.cluster = new TestCluster();
    for (const name of Object.keys(process.env)) if (name.startsWith("HAGGLE_")) vi.stubEnv(name, undefined);
    vi.stubEnv("HAGGLE_HOME", home.cluster.home);
  });
  afterEach(() => {
    vi.unstubAllEnvs();
    return home.cluster.stop();
  });
  return home;
}
