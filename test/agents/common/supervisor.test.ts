import { expect, test } from "vitest";
import { REAL_ROLES } from "../../../harness/sim/roles.ts";
import { play, submit } from "../support.ts";

test.each(Object.keys(REAL_ROLES))(
  "an agent from %s that throws starts afresh, and no task runs twice",
  async (role) => {
    let errors = 0;
    const throwing = (config, ports) => {
      let sent = 0;
      const send = (envelope) => {
        if (++sent % 15 === 0 && sent < 50) throw new Error("a fault in the agent");
        ports.bus.send(envelope);
      };
      const log = Object.assign(Object.create(ports.log), { error: () => errors++ });
      return REAL_ROLES[role](config, {
        ...ports,
        log,
        bus: { listen: (...details) => ports.bus.listen(...details), send },
      });
    };
    const scenario = {
      nodes: [{ cpu: 4 }],
      policy: { placement: "negotiate" },
      timing: { heartbeat: "2s" },
      steps: [submit(0, "x", { count: 100, duration: "2s" })],
    };
    const { jobs } = await play(scenario, { roles: { [role]: throwing } });
    expect([errors, jobs.x.starts, jobs.x.succeeded]).toEqual([3, 100, 100]);
  },
);
