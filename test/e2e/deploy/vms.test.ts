import { renameSync } from "node:fs";
import { afterAll, describe, expect, test } from "vitest";
import { findOwnCgroup } from "../../../runtime/tasks/host/cgroups.ts";
import { findProgram } from "../../../runtime/tasks/host/files.ts";
import { findQemu } from "../../../runtime/tasks/runners/vm/command-line.ts";
import { openNode } from "../../runtime/tasks/support.ts";
import { TestCluster } from "../../support/cluster.ts";
import { requires } from "../../support/requires.ts";
import { Fleet, readGuide } from "./fleet.ts";
import { canBuildLab, LAB_NEEDS, Lab } from "./lab.ts";
import { pack } from "./tarball.ts";

const guide = readGuide();
const soon = (read) => expect.poll(read, { timeout: 60_000, interval: 1_000 });

describe("the VM guide, followed under systemd in namespaces", { timeout: 180_000 }, () => {
  let lab, fleet, isUp;
  afterAll(() => lab?.close());

  const haggle = async (args) => JSON.parse(await fleet.on("desk", `haggle ${args} --json`));
  const tasksOf = async (job) => (await haggle(`status ${job}`)).tasks;
  const pidOnVm1 = () => fleet.on("vm1", "cat /tmp/steady.pid; sudo kill -0 $(cat /tmp/steady.pid)");
  const waitUntilReady = (vms) => fleet.follow(guide["Three VMs"].slice(3, 4), vms);

  test("three bare machines become a cluster that runs a job", { timeout: 400_000 }, async (context) => {
    requires(context, canBuildLab && findOwnCgroup(undefined), `${LAB_NEEDS}, and a cgroup v2 tree`);
    for (const program of ["systemctl", "sudo", "curl"]) requires(context, findProgram(program), program);
    lab = await Lab.open();
    fleet = new Fleet(lab);
    const home = lab.store("homes/desk").outside;
    const [tarball] = await Promise.all([pack(home), fleet.prepare()]);
    renameSync(tarball.path, `${home}/haggle.tgz`);
    const install = guide["The package"][0].script.match(/^sudo npm .*/m)[0];
    await Promise.all([fleet.on("desk", install), ...["vm1", "vm2", "vm3", "vm4"].map((vm) => fleet.boot(vm))]);

    const output = await fleet.follow(guide["Three VMs"].slice(0, 5));
    expect(output.match(/^vm\d +a +ready/gm)).toHaveLength(3);
    expect(output.match(/^(\[\d\] )?vm\d$/gm)).toHaveLength(3);
    isUp = true;
  });

  test("haggle doctor finds no fault in what the guide has set up", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    expect(await fleet.follow(guide["Three VMs"].slice(5), ["vm1"])).toMatch(/replicas/i);
  });

  test("systemd-analyze accepts the units", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    expect(await fleet.on("vm1", "sudo systemd-analyze verify /etc/systemd/system/haggle-*.service 2>&1")).toBe("");
  });

  test("a task runs on through an upgrade and a crash of its agent, and a fourth machine joins", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    const command = "'echo $$ >/tmp/steady.pid; [ $HAGGLE_ATTEMPT = 2 ] || exec sleep 600'";
    await fleet.on("desk", `haggle run --detach --name steady --constraint node=vm1 -- sh -c ${command}`);
    await soon(pidOnVm1).toMatch(/^\d+/);
    const pid = await pidOnVm1();

    await Promise.all([fleet.follow(guide["Upgrading under systemd"], ["vm1"]), fleet.follow(guide["More nodes"])]);
    await fleet.on("vm1", "sudo systemctl kill --signal=KILL haggle-node");
    await waitUntilReady(["vm1"]);
    expect(await pidOnVm1()).toBe(pid);
    expect(await tasksOf("steady")).toMatchObject([{ state: "running", node: "vm1", attempts: 1 }]);
    await soon(() => haggle("nodes")).toMatchObject([1, 2, 3, 4].map((n) => ({ name: `vm${n}`, state: "ready" })));
  });

  test("QEMU can open a /dev/kvm that is kept for its group, and commands cannot", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    requires(context, findQemu() && process.arch === "x64", "qemu-system-x86_64 on x86-64");
    const guest = "/usr/local/lib/node_modules/haggle/examples/counter-guest.mjs";
    await fleet.on("vm4", `sudo install -m 660 -g 4321 /dev/null /dev/kvm; node ${guest} /tmp/guest.img`);
    const job = "{ name: guest, vm: { image: /tmp/guest.img, readOnly: true }, constraints: [node = vm4] }";
    await fleet.on("desk", `echo '${job}' | haggle submit -`);
    // A plain file stands in for the device, so QEMU gets as far as its first ioctl.
    await soon(() => fleet.on("desk", "haggle logs guest 2>&1")).toMatch(/kvm: Inappropriate ioctl/);
    await fleet.on("desk", "haggle cancel guest; haggle run --constraint node=vm4 -- test ! -w /dev/kvm");
  });

  test("a task that ends with haggle-tasks, as at a shutdown, runs again without a retry", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    await fleet.on("vm1", "sudo systemctl restart haggle-tasks");
    await soon(() => tasksOf("steady")).toMatchObject([{ state: "succeeded", attempts: 2 }]);
  });

  test("the cluster works without the VM that leads it, whose units start again at boot", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    const metrics = await Promise.all([1, 2, 3].map((n) => fleet.on(`vm${n}`, "curl -s 127.0.0.1:7423/metrics")));
    const leader = `vm${metrics.findIndex((text) => text.includes("haggle_cell_nodes{")) + 1}`;
    await fleet.boxes.get(leader).kill();
    expect(await fleet.on("desk", "haggle run --constraint node=vm4 -- hostname")).toBe("vm4\n");
    await fleet.boot(leader);
    await waitUntilReady([leader]);
    expect(await fleet.on(leader, "sudo journalctl --unit haggle-nats")).toMatch(/Route connection created/);
    for (const vm of ["vm1", "vm2", "vm3"]) {
      expect(await fleet.on(vm, "sudo journalctl --unit haggle-nats")).not.toMatch(/failed to verify certificate/);
    }
  });

  test("a lost VM is replaced by an empty one of the same name", async (context) => {
    context.skip(!isUp, "the cluster is not up");
    await fleet.boxes.get("vm3").kill();
    // If it led the cell, the next master has only its name.
    await soon(() => fleet.on("desk", "haggle nodes 2>&1")).toMatch(/^vm3 .* silent|no word from vm3/m);
    await fleet.follow(guide["Rebooting or replacing a VM"]);
    await fleet.boot("vm3", "vm3-new");
    const steps = guide["Three VMs"]
      .slice(0, 4)
      .map((step) => ({ ...step, script: step.script.replace(/^haggle init.*/m, "") }));
    await fleet.follow(steps, ["vm3"]);
    expect(await fleet.on("desk", "haggle run --constraint node=vm3 -- hostname")).toBe("vm3\n");
  });
});

test("an agent refuses a cgroup that is not there, or not a path", async (context) => {
  const cluster = new TestCluster();
  context.onTestFinished(() => cluster.stop());
  const malformed = await cluster.haggle(["agent", "--role", "node"], { env: { HAGGLE_CGROUP: "/a/../b" } });
  expect(malformed).toMatchObject({ code: 2, stderr: expect.stringMatching(/HAGGLE_CGROUP: must be a path like/) });
  await expect(openNode({ cgroup: "/no-such.service" })).rejects.toThrow("/no-such.service: there is no such group");
});
