import type { Bus } from "../../agents/ports.ts";
import type { Roles } from "../../agents/roles.ts";
import { REAL_ROLES } from "../../harness/sim/roles.ts";

/** The real agents, but no offer says what is about to end. What is left, a master's view holds too. */
export const WITHOUT_FORECASTS: Roles = {
  ...REAL_ROLES,
  startNode(config, { clock, random, bus: real, ledger, log }) {
    const bus: Bus = {
      listen: (address, receive) => real.listen(address, receive),
      send(envelope) {
        const { message } = envelope;
        const isOffer = message.type === "TaskMigrationAcceptanceResponse";
        real.send(isOffer ? { ...envelope, message: { ...message, forecasts: undefined } } : envelope);
      },
    };
    return REAL_ROLES.startNode(config, { clock, random, bus, ledger, log });
  },
};
