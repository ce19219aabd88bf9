import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmdirSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { findOwnCgroup } from "../../../runtime/tasks/host/cgroups.ts";
import { findProgram } from "../../../runtime/tasks/host/files.ts";
import { Running, until } from "../../support/cluster.ts";

// Stand-ins for containers and VMs. A box has namespaces of its own, and sees this machine's files through an overlay,
// so nothing that it writes reaches them. All boxes die with their lab, and the lab with the test.

export const CHECKOUT = join(dirname(fileURLToPath(import.meta.url)), "../../..");
export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
export const LAB_NEEDS = "root, with namespaces, overlayfs and iproute2";
export const canBuildLab =
  spawnSync("unshare", ["--net", "--mount", "--pid", "--fork", "ip", "link", "add", "type", "bridge"]).status === 0 &&
  readFileSync("/proc/filesystems", "utf8").includes("overlay");

export const quote = (text) => `'${String(text).replaceAll("'", `'\\''`)}'`;
/** /proc is still this machine's, so the pid is the one that the test sees. */
const SAY_PID = 'read -r pid _ </proc/self/stat; echo "pid $pid"';

export async function succeeded(running) {
  const { code, stdout, stderr } = await running.ended;
  if (code !== 0) throw new Error(`${running.child.spawnargs.at(-1)}\nexited ${code}:\n${stdout}${stderr}`);
  return stdout;
}

function removeCgroup(path) {
  try {
    for (const entry of readdirSync(path, { withFileTypes: true })) {
      if (entry.isDirectory()) removeCgroup(join(path, entry.name));
    }
    rmdirSync(path);
  } catch {
    // Its processes are still dying.
  }
  return !existsSync(path);
}

class Box {
  constructor(name, holder, pid, joinCgroups) {
    Object.assign(this, { name, holder, pid, joinCgroups });
  }

  path(inside) {
    return `/proc/${this.pid}/root${inside}`;
  }

  spawn(argv, { user = "root", cwd = "/", env = {} } = {}) {
    const [, , uid, gid, , home] = readFileSync(this.path("/etc/passwd"), "utf8")
      .split("\n")
      .find((line) => line.startsWith(`${user}:`))
      .split(":");
    const spaces = ["--mount", "--uts", "--ipc", "--pid", "--cgroup", "--net"];
    const enter = ["nsenter", "--target", String(this.pid), ...spaces, "env", `--chdir=${cwd}`];
    const become = ["setpriv", `--reuid=${uid}`, `--regid=${gid}`, "--clear-groups"];
    return new Running(["sh", "-ec", `${this.joinCgroups} exec "$@"`, "sh", ...enter, ...become, ...argv], {
      env: { PATH: SYSTEM_PATH, ...env, HOME: home },
    });
  }

  /** Runs a script that must succeed, and gives its output. */
  sh(script, options) {
    return succeeded(this.spawn(["bash", "-euo", "pipefail", "-c", script], options));
  }

  /** As in a power cut. */
  async kill() {
    if (!this.holder.hasEnded) process.kill(this.pid, "SIGKILL");
    await this.holder.ended;
  }
}

/** Without what `npm test` adds, which points into the checkout. */
export function outsideEnvironment() {
  const isOurs = /^(HAGGLE_|XDG_|VITEST|NODE_ENV$|INIT_CWD$|npm_(?!config_)|npm_config_(\w*prefix|cache|\w+config)$)/;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !isOurs.test(name)));
}

/** For a command that runs npm, with `Lab.lendNpm`. */
export const npmEnvironment = () => ({
  ...outsideEnvironment(),
  PATH: SYSTEM_PATH,
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_update_notifier: "false",
});

export class Lab {
  /** In memory, and only the lab sees what is in it. */
  folder = mkdtempSync(join(tmpdir(), "haggle-lab-"));
  addresses = new Map();
  cgroups = [];
  boxCount = 0;
  /** Disks that every box has between its own layers and this machine's files. */
  machineLayers = [];

  static async open() {
    const lab = new Lab();
    const script = `mount -t tmpfs lab ${quote(lab.folder)}
      ip link add br0 type bridge; ip link set br0 up; ${SAY_PID}; exec cat`;
    const spaces = ["--net", "--mount", "--pid", "--fork", "--kill-child"];
    lab.holder = spawn("unshare", [...spaces, "sh", "-ec", script], { stdio: ["pipe", "pipe", "inherit"] });
    lab.closed = once(lab.holder, "close");
    const [said] = await Promise.race([once(lab.holder.stdout, "data"), lab.closed]);
    lab.pid = /pid (\d+)/.exec(String(said))[1];
    await lab.hideInstalledHaggle();
    return lab;
  }

  /** Later boxes see this machine as if Haggle had never been installed on it. */
  async hideInstalledHaggle() {
    const disk = `bare-${this.machineLayers.length}`;
    const box = await this.box(disk);
    await box.sh(`rm -rf /usr/{,local/}{bin,lib/node_modules}/haggle /{etc,opt}/haggle /var/lib/haggle{,-nats,-node}
      sed -i /^haggle:/d /etc/{passwd,group} $(find /etc -maxdepth 1 -name shadow -o -name gshadow)`);
    await box.kill();
    this.machineLayers.unshift(disk);
  }

  /** A folder of the lab, by the path that boxes mount, and by the one that the test can write to. */
  store(name) {
    const path = join(this.folder, name);
    const outside = `/proc/${this.pid}/root${path}`;
    mkdirSync(outside, { recursive: true });
    return { path, outside };
  }

  /** Puts this machine's node and npm on a disk. Run by root, that npm is all that has a network beyond the lab. */
  lendNpm(disk) {
    const bin = this.store(`disks/${disk}/usr/local/bin`).outside;
    const npm = `exec nsenter --net=/run/outside ${quote(realpathSync(findProgram("npm")))} "$@"`;
    writeFileSync(`${bin}/npm`, `#!/bin/sh\n${npm}\n`, { mode: 0o755 });
    if (!process.execPath.startsWith("/usr/")) symlinkSync(process.execPath, `${bin}/node`);
  }

  /** From a range that is kept for examples. Boxes resolve the names that had an address when they started. */
  addressOf(name) {
    if (!this.addresses.has(name)) this.addresses.set(name, `192.0.2.${this.addresses.size + 1}`);
    return this.addresses.get(name);
  }

  /** `cgroups` maps a v1 controller, or "" for the v2 tree, to the files to write in the box's own group. */
  makeCgroups(cgroups) {
    return Object.entries(cgroups).map(([controller, files]) => {
      const parent = findOwnCgroup(controller || undefined).path;
      const path = join(parent, `${basename(this.folder)}-${this.cgroups.length}`);
      mkdirSync(path);
      this.cgroups.push(path);
      for (const [file, value] of Object.entries(files)) writeFileSync(join(path, file), String(value));
      return path;
    });
  }

  /**
   * What a box writes goes to its `disk`, which a later box can have again, or take as one of its read-only `layers`.
   * `mounts` are `{ source, target, readOnly }`. `init` is its first process.
   */
  async box(name, { disk = name, layers = [], mounts = [], cgroups = {}, init = "sleep infinity & wait" } = {}) {
    const number = ++this.boxCount;
    const [upper, work, root] = [`disks/${disk}`, `work/${number}`, `roots/${number}`].map(
      (each) => this.store(each).path,
    );
    const lower = [...[...layers, ...this.machineLayers].map((layer) => this.store(`disks/${layer}`).path), "/"].join(
      ":",
    );
    const address = this.addressOf(name);
    const hosts = Array.from(this.addresses, ([host, each]) => `${each} ${host}`).join("\n");
    const joinCgroups = this.makeCgroups(cgroups)
      .map((path) => `echo $$ >${quote(path)}/cgroup.procs;`)
      .join(" ");
    const cgroupMounts = Object.keys(cgroups).map((controller) =>
      controller
        ? `mkdir sys/fs/cgroup/${controller}; mount -t cgroup -o ${controller} none sys/fs/cgroup/${controller}
           mount -o remount,bind,ro sys/fs/cgroup/${controller}`
        : "mount -t cgroup2 none sys/fs/cgroup",
    );
    const binds = mounts.map(
      ({ source, target, readOnly }) =>
        `mkdir -p .${quote(target)}; mount --bind ${readOnly ? "-o ro" : ""} ${quote(source)} .${quote(target)}`,
    );
    const inside = `${SAY_PID}
      ip link add eth0 type veth peer name box${number} netns /proc/${this.pid}/ns/net
      nsenter --net=/proc/${this.pid}/ns/net ip link set box${number} master br0 up
      printf 'link set lo up\\nlink set eth0 up\\naddress add ${address}/24 dev eth0\\n' | ip -batch -
      mount -t overlay root -o lowerdir=${lower},upperdir=${upper},workdir=${work} ${root}
      cd ${root}
      for hidden in .${quote(CHECKOUT)} tmp run dev; do [ ! -d "$hidden" ] || mount -t tmpfs none "$hidden"; done
      for device in null zero random urandom; do touch dev/$device; mount --bind /dev/$device dev/$device; done
      ln -s /proc/self/fd dev/fd; chmod 755 run dev
      touch run/outside; mount --bind /proc/${process.pid}/ns/net run/outside
      mount -t proc none proc; mount --bind -o ro proc/sys proc/sys
      mount -t sysfs -o ro none sys; mount -t tmpfs none sys/fs/cgroup
      ${[...cgroupMounts, ...binds].join("\n")}
      rm -f etc/hosts etc/hostname; { echo ${quote(hosts)}; cat /etc/hosts; } >etc/hosts
      echo ${name} >etc/hostname; hostname ${name}
      pivot_root . mnt; umount -l mnt; cd /
      echo started; ${init}`;
    const spaces = ["--net", "--mount", "--uts", "--ipc", "--pid", "--cgroup", "--fork"];
    const enter = ["nsenter", "--target", this.pid, "--mount", "--pid", "unshare", ...spaces, "sh", "-ec", inside];
    const holder = new Running(["sh", "-ec", `${joinCgroups} exec "$@"`, "sh", ...enter], {
      env: { PATH: SYSTEM_PATH },
    });
    const [, pid] = await holder.printed(/pid (\d+)\nstarted/, 60_000);
    return new Box(name, holder, Number(pid), joinCgroups);
  }

  async close() {
    this.holder.stdin.end();
    await this.closed;
    for (const path of this.cgroups) await until(() => removeCgroup(path), `the cgroup ${path} to empty`);
    rmdirSync(this.folder);
  }
}
