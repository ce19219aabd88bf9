import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: ["test/support/build.ts"],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // More than two cores can keep busy, as the live tests mostly wait.
    maxWorkers: 3,
    // Loading the agents afresh for every file would take as long as many of the tests.
    isolate: false,
    unstubEnvs: true,
    // XState's development build says this whenever one machine's action starts another, as a move starts a negotiation.
    onConsoleLog: (text) => !text.startsWith("Custom actions should not call `assign()` directly"),
  },
});
