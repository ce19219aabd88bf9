import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { requires } from "../../support/requires.ts";
import { isRoot, killKeeper, lineIn, openNode, temporaryFolder, until } from "./support.ts";

const phased = (commands, job) => ({ phases: commands.map((command) => ({ resource: "cpu", command })), ...job });

async function begin(node, { stay }, phase) {
  await until(() => node.awaited.includes(phase));
  node.driver.beginPhase(stay, phase);
  node.driver.beginPhase(stay, phase);
}

test.for([undefined, "nobody"])(
  "phases wait their turn, share a folder and output, and stop at a failure (task user: %s)",
  async (taskUser, context) => {
    requires(context, !taskUser || isRoot, "root");
    const node = await openNode({ taskUser });
    const assignment = node.start(phased(["echo kept >file; echo one", "cat file; exit 4", "echo never"]));
    node.driver.beginPhase(assignment.stay, 1);
    await begin(node, assignment, 0);
    await until(() => node.awaited.includes(1));
    await node.printed(assignment, /^one\n$/);
    await begin(node, assignment, 1);
    expect(await node.ended(assignment)).toMatchObject({ cause: "exited", exitCode: 4 });
    expect([await node.text(assignment), node.awaited]).toEqual(["one\nkept\n", [0, 1]]);
  },
);

test("a phase that ends with no agent or keeper is not run again, and the next is asked for", async () => {
  const workdir = temporaryFolder();
  const first = await openNode();
  const held = "echo >began; until [ -e go ]; do sleep 0.02; done; echo one";
  const assignment = first.start(phased([held, "echo two"], { workdir }));
  await begin(first, assignment, 0);
  await lineIn(join(workdir, "began"));
  await first.close();
  await killKeeper(first.stateDir);
  writeFileSync(join(workdir, "go"), "");

  const node = await openNode({ stateDir: first.stateDir });
  expect(node.recovered).toMatchObject([{ phase: 0 }]);
  await until(() => node.awaited.length > 0);
  await node.attach();
  expect(node.awaited).toEqual([1, 1]);
  await begin(node, assignment, 1);
  expect(await node.ended(assignment)).toMatchObject({ cause: "exited", exitCode: 0 });
  expect(await node.text(assignment)).toBe("one\ntwo\n");
});

test("a task that waits for a phase can be stopped", async () => {
  const node = await openNode();
  const assignment = node.start(phased(["echo never"], { grace: "10m" }));
  await until(() => node.awaited.length > 0);
  node.driver.stop(assignment.stay, "cancelled");
  expect((await node.ended(assignment)).cause).toBe("cancelled");
  expect(await node.output(assignment)).toEqual({ stdout: Buffer.of(), stderr: Buffer.of() });
});
