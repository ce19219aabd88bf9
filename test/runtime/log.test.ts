import { expect, test, vi } from "vitest";
import { createLogger } from "../../runtime/log.ts";

test("a text log spells out every control character, so that a name cannot act on a terminal", () => {
  const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  createLogger({ level: "info", format: "text" }).info({ agent: "a\nb\x1b[2J", job: "\x9b2J" }, "started\x7f");
  const [line] = write.mock.lastCall;
  write.mockRestore();
  expect(line.slice("00:00:00 ".length)).toBe('info  a\\x0ab\\x1b[2J: started\\x7f job="\\x9b2J"\n');
});
