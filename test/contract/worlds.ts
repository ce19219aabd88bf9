import { setTimeout as sleep } from "node:timers/promises";
import { realClock } from "../../runtime/clock.ts";
import { realRandom } from "../../runtime/random.ts";
import { LEDGER, partitionOf } from "../../simulator/network.ts";
import { World } from "../../simulator/world.ts";
import { until } from "../support/cluster.ts";
import { SecureCluster } from "../support/nats.ts";

// Each world gives: `spawn` for a process's ports, `until` and `pass` to let time go by, `settle` for listeners to be
// known everywhere, `outage` to take the ledger away until the result is called, and `stop`.

export async function virtualWorld() {
  const world = new World({ seed: 1 });
  const pass = async (ms) => world.timeline.advance(ms);
  return {
    spawn: async (name) => world.spawn(name),
    pass,
    settle: () => pass(10),
    async until(check) {
      for (let step = 0; !check(); step++) {
        if (step > 6_000) throw new Error(`timed out waiting for ${check}`);
        await pass(5);
      }
    },
    outage: async () => world.network.cut(partitionOf([LEDGER])),
    stop: async () => {},
  };
}

export async function realWorld(servers) {
  const cluster = await SecureCluster.start({ servers });
  await cluster.makeStreams();
  const flush = () => Promise.all(cluster.links.map((link) => link.settle()));
  return {
    spawn: async () => ({ clock: realClock, random: realRandom, ...(await cluster.connect("agent")) }),
    pass: (ms) => sleep(ms).then(flush),
    settle: () => flush().then(() => sleep(servers > 1 ? 200 : 0)),
    until,
    async outage() {
      await Promise.all(cluster.servers.map((server) => server.kill()));
      return () => Promise.all(cluster.servers.map((_, index) => cluster.startServer(index)));
    },
    stop: () => cluster.stop(),
  };
}
