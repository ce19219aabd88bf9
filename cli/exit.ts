import { CommanderError } from "commander";
import { printable } from "../client/text.ts";
import { InputError, messageOf } from "../protocol/errors.ts";

const EXIT_FAILURE = 1;
const EXIT_BAD_INPUT = 2;

/** Prints one message, and gives the exit code that goes with it. */
export function reportFailure(error: unknown): number {
  // Commander has printed its own message, or the help that was asked for.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_BAD_INPUT;
  const message = process.env.HAGGLE_DEBUG && error instanceof Error ? error.stack : messageOf(error);
  // Lines and tabs are the message's own; any other control character came with a user's text.
  const shown = message?.replace(/[^\n\t]+/g, printable);
  process.stderr.write(`haggle: ${shown}\n`);
  return error instanceof InputError ? EXIT_BAD_INPUT : EXIT_FAILURE;
}

export async function exitWhenFlushed(code: typeof process.exitCode): Promise<never> {
  const flushed = [process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done)));
  await Promise.all(flushed);
  process.exit(code);
}

let closedPipeAction = (): void => process.exit();

/** For a command that must tidy up when its reader leaves, as after `| head`. The others just end. */
export function onClosedPipe(action: () => void): void {
  closedPipeAction = action;
}

export function watchForClosedPipes(): void {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code === "EPIPE") closedPipeAction();
    else process.exit(reportFailure(new Error(`cannot write the output: ${error.message}`)));
  });
  // With nowhere to report to, the results still matter.
  process.stderr.on("error", () => {});
}
