import { join } from "node:path";
import { settingsSchema } from "../protocol/spec/settings.ts";
import { resolveEndpoint } from "../runtime/endpoint.ts";
import { haggleHome } from "../runtime/home.ts";
import { AgentHost } from "../runtime/host.ts";
import { createLogger } from "../runtime/log.ts";
import { startAgent, untilTrue } from "../runtime/start-agent.ts";

// Hosts COUNT node agents in one process: node-farm.js NAME COUNT

const [name = "farm", count = "1"] = process.argv.slice(2);
const settings = settingsSchema.parse({});
const logger = createLogger({ level: "error", format: "text" });
const host = await AgentHost.open({ endpoint: resolveEndpoint({}, "agent"), name, logger, settings });
const agents = await Promise.all(
  Array.from({ length: Number(count) }, async (_, index) => {
    const nodeName = `${name}-${index}`;
    const stateDir = join(haggleHome(), "farm", nodeName);
    const machine = await host.openMachine({ nodeName, stateDir, capacity: { cpuMillis: 4_000 }, limitMemory: false });
    return startAgent({ role: "node", name: nodeName, cell: "a", machine }, settings, host.portsFor(nodeName));
  }),
);
await untilTrue(() => agents.every((agent) => agent.isReady()), new AbortController().signal);
console.error(`${name} is ready`);
