import { spawnSync } from "node:child_process";
import { findProgram } from "../host/files.ts";

// A shell exports only names that are valid in its own language, and dash drops the others from what it inherits.
// So `env` sets them, as the last step before the command.

const SHELL_NAME = /^[A-Za-z_]\w*$/;

export interface Invocation {
  /** Every name is one that a shell can export. */
  readonly env: readonly (readonly [name: string, value: string])[];
  readonly argv: readonly string[];
}

let expands: boolean | undefined;

/** GNU's `env -S` can take a value from another variable, which keeps it out of the command line. */
function canExpand(program: string): boolean {
  expands ??= spawnSync(program, ["-S", `-u A -- B=$\{A}`], { env: { A: "1" }, encoding: "utf8" }).stdout === "B=1\n";
  return expands;
}

/** Bash hands on every variable, whatever its name. */
function keepingNames(argv: readonly string[]): readonly string[] {
  const bash = argv[0] === "sh" && argv[1] === "-c" ? findProgram("bash") : undefined;
  return bash ? [bash, "--posix", ...argv.slice(1)] : argv;
}

/** How a shell can run `argv` with all of `variables`. `tool` finds a program of the node's. */
export function invocationOf(
  argv: readonly string[],
  variables: Readonly<Record<string, string>>,
  tool: (name: string) => string,
): Invocation {
  const all = Object.entries(variables);
  const others = all.filter(([name]) => !SHELL_NAME.test(name));
  if (others.length === 0) return { env: all, argv };
  const plain = all.filter(([name]) => SHELL_NAME.test(name));
  const program = tool("env");
  // `env` would take a command with "=" in its name for a variable.
  const command = argv[0]?.includes("=") ? [tool("nice"), "-n", "0", "--", ...argv] : keepingNames(argv);
  if (!canExpand(program)) {
    return { env: plain, argv: [program, "--", ...others.map((pair) => pair.join("=")), ...command] };
  }
  const carrier = (index: number): string => `HAGGLE_ENV_${index}`;
  const words = [
    ...others.map((_, index) => `-u ${carrier(index)}`),
    "--",
    ...others.map(([name], index) => `'${name.replace(/['\\]/g, "\\$&")}'=$\{${carrier(index)}}`),
  ];
  return {
    env: [...plain, ...others.map(([, value], index) => [carrier(index), value] as const)],
    argv: [program, "-S", words.join(" "), ...command],
  };
}
