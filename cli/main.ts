#!/usr/bin/env node
import { exitWhenFlushed, reportFailure, watchForClosedPipes } from "./exit.ts";
import { createProgram } from "./program.ts";

watchForClosedPipes();
process.on("uncaughtException", (error) => exitWhenFlushed(reportFailure(error)));

try {
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error);
}
await exitWhenFlushed(process.exitCode);
