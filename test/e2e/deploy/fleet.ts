import { chmodSync, copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { findNatsServer } from "../../../runtime/server/find.ts";
import { findProgram } from "../../../runtime/tasks/host/files.ts";
import { until } from "../../support/cluster.ts";
import { CHECKOUT, npmEnvironment, quote } from "./lab.ts";

// The machines of docs/getting-started/first-cluster.md: "your computer", and VMs that boot a real systemd.

const USER = "guide";
const HOME = `/home/${USER}`;
const TARGETS = ["sysinit", "basic", "multi-user", "network", "network-online", "remote-fs", "shutdown", "sockets"];
const JOURNAL = ["systemd-journald.service", "systemd-journald.socket"];

/** The lab has no sshd, so this copies between home folders. */
const SCP = `#!/bin/bash
target=\${!#}
exec cp "\${@:1:$#-1}" "/homes/\${target/:/\\/}"
`;

/** The guide's shell blocks by heading. Each says in its first line where it runs. */
export function readGuide() {
  const pages = ["docs/getting-started/first-cluster.md", "docs/guides/machines.md", "docs/guides/upgrading.md"];
  const sections = pages.flatMap((page) => readFileSync(join(CHECKOUT, page), "utf8").split(/^#{2,3} /m));
  const blocksIn = (text) =>
    Array.from(text.matchAll(/^```sh\n(# On (.*)\n[^`]*)```/gm), ([, script, where]) => ({ where, script }));
  return Object.fromEntries(sections.map((text) => [text.split("\n")[0], blocksIn(text)]));
}

export class Fleet {
  boxes = new Map();

  constructor(lab) {
    this.lab = lab;
    for (const name of ["desk", "vm1", "vm2", "vm3", "vm4"]) lab.addressOf(name);
  }

  /** What the guide takes from the internet is already on the machines. They have none of this machine's units. */
  async prepare() {
    const { lab } = this;
    const server = await findNatsServer(console.error);
    const bin = lab.store("disks/base/usr/local/bin").outside;
    copyFileSync(findProgram(server) ?? server, `${bin}/nats-server`);
    writeFileSync(`${bin}/scp`, SCP, { mode: 0o755 });
    lab.lendNpm("base");
    const units = lab.store("units").outside;
    for (const name of TARGETS) writeFileSync(`${units}/${name}.target`, `[Unit]\nDescription=${name}\n`);
    writeFileSync(`${units}/sysinit.target`, `[Unit]\nWants=${JOURNAL.join(" ")}\nAfter=${JOURNAL.join(" ")}\n`);
    for (const name of JOURNAL) copyFileSync(`/lib/systemd/system/${name}`, `${units}/${name}`);

    const box = await lab.box("base");
    const rights = `Defaults !env_reset, always_set_home, !use_pty\n${USER} ALL=(ALL) NOPASSWD: ALL`;
    await box.sh(`useradd ${USER}; echo ${quote(rights)} >/etc/sudoers.d/${USER}; : >/etc/machine-id`);
    await box.kill();
    const homes = [{ source: lab.store("homes").path, target: "/homes" }];
    this.boxes.set("desk", await lab.box("desk", { layers: ["base"], mounts: [...homes, this.homeOf("desk")] }));
  }

  homeOf(name) {
    const { path, outside } = this.lab.store(`homes/${name}`);
    chmodSync(outside, 0o777);
    return { source: path, target: HOME };
  }

  /** With the disk that it had before, if any, unless it is given another. */
  async boot(name, disk = name) {
    const { lab } = this;
    const nothing = lab.store("nothing").path;
    const mounts = [
      this.homeOf(name),
      { source: lab.store("units").path, target: "/lib/systemd/system" },
      { source: lab.store(`units-of/${disk}`).path, target: "/etc/systemd/system" },
      ...["/lib", "/etc"].map((top) => ({ source: nothing, target: `${top}/systemd/system-generators` })),
    ];
    const harmless = "setpriv --bounding-set=-sys_boot,-sys_time,-sys_module,-sys_rawio,-mknod,-syslog";
    const init = `exec ${harmless} env container=lab /lib/systemd/systemd --system --unit=multi-user.target`;
    const box = await lab.box(name, { disk, layers: ["base"], mounts, cgroups: { "": {} }, init });
    this.boxes.set(name, box);
    const state = async () => (await box.spawn(["systemctl", "is-system-running"]).ended).stdout;
    await until(async () => /running|degraded/.test(await state()), `systemd on ${name}`, 60_000);
  }

  /** As the guide's user, in the home folder. */
  on(name, script) {
    return this.boxes
      .get(name)
      .sh(script, { user: USER, cwd: HOME, env: /\bnpm /.test(script) ? npmEnvironment() : {} });
  }

  /** Gives the output of the last block. */
  async follow(blocks, vms = ["vm1", "vm2", "vm3"]) {
    let output;
    for (const { where, script } of blocks) {
      if (where === "your computer") output = await this.on("desk", script);
      else if (where === "each VM") output = (await Promise.all(vms.map((vm) => this.on(vm, script)))).join("");
      else if (where === "one VM at a time") for (const vm of vms) output = await this.on(vm, script);
      else if (where !== "each VM, from the internet") output = await this.on(where, script);
    }
    return output;
  }
}
