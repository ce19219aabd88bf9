import { expect, test } from "vitest";
import { requires } from "../../support/requires.ts";
import { canBuildLab, LAB_NEEDS, Lab } from "./lab.ts";

test("a lab's boxes do not see a Haggle that is installed on the machine", async (context) => {
  requires(context, canBuildLab, LAB_NEEDS);
  const lab = await Lab.open();
  context.onTestFinished(() => lab.close());
  const installed = await lab.box("installed");
  await installed.sh(`mkdir -p /usr/local/lib/node_modules/haggle /etc/haggle; useradd --system haggle
    ln -s /bin/true /usr/local/bin/haggle`);
  await installed.kill();
  lab.machineLayers.unshift("installed");
  const traces = async (name) =>
    (await lab.box(name)).sh("type -p haggle || :; id -un haggle || :; ls -d /etc/haggle /usr/local/lib/*/haggle || :");

  expect((await traces("before")).trim().split("\n")).toHaveLength(4);
  await lab.hideInstalledHaggle();
  expect(await traces("after")).toBe("");
});
