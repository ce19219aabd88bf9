import { z } from "zod";
import type { Cancel } from "../../agents/ports.ts";
import { ClusterError, InputError, messageOf } from "../../protocol/errors.ts";
import { resourcesSchema } from "../../protocol/resources.ts";
import { countSchema, durationMsSchema, jobIdSchema, nameSchema } from "../../protocol/spec/scalars.ts";
import { defineFormat } from "../../protocol/wire/codec.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { type EndpointOptions, resolveEndpoint } from "../endpoint.ts";
import { forbiddenText, foundNoListener, isForbidden } from "../nats/failures.ts";
import { Link } from "../nats/link.ts";
import { ROLES } from "../roles.ts";

// The requests by which `inject` applies faults and changes to the agents of a running `dev`.

const CONTROL_TIMEOUT_MS = 30_000;

const labels = z.record(z.string(), z.string());

const requestSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("describe") }),
  /** `kill` takes a node's tasks with it, and `crash` leaves them. `restart` also crashes an agent that is running. */
  z.object({ kind: z.enum(["kill", "crash", "restart"]), name: nameSchema }),
  z.object({ kind: z.literal("pause"), name: nameSchema, durationMs: durationMsSchema }),
  /** The named reach each other. `in` blocks only what others send them, and `out` only what they send others. */
  z.object({ kind: z.literal("partition"), names: z.array(nameSchema), blocked: z.enum(["both", "in", "out"]) }),
  z.object({ kind: z.literal("heal") }),
  /** The new node is the last of the answer's agents. */
  z.object({ kind: z.literal("add-node"), cell: nameSchema, capacity: resourcesSchema, labels }),
  /** What is given replaces what the node had. */
  z.object({
    kind: z.literal("change"),
    name: nameSchema,
    capacity: resourcesSchema.optional(),
    labels: labels.optional(),
  }),
  /** For synthetic tasks. */
  z.object({ kind: z.literal("use"), job: jobIdSchema, index: countSchema.optional(), use: resourcesSchema }),
]);
export type DevRequest = z.infer<typeof requestSchema>;

const descriptionSchema = z.object({
  heartbeatMs: durationMsSchema,
  agents: z.array(
    z.object({
      name: nameSchema,
      role: z.enum(ROLES),
      cell: nameSchema.optional(),
      isRunning: z.boolean(),
      capacity: resourcesSchema.optional(),
      labels: labels.optional(),
    }),
  ),
});
export type DevDescription = z.infer<typeof descriptionSchema>;

const requestFormat = defineFormat({ schema: requestSchema, upgraders: [] });
const answerFormat = defineFormat({
  schema: z.union([descriptionSchema, z.object({ error: z.string(), isBadInput: z.boolean() })]),
  upgraders: [],
});

export interface DevControl {
  /** Resolves when it is done, with the cluster as it is then. */
  ask(request: DevRequest): Promise<DevDescription>;
  close(): Promise<void>;
}

export async function openDevControl(options: EndpointOptions = {}): Promise<DevControl> {
  const link = await Link.open(resolveEndpoint(options), "dev-control");
  const explain = (error: unknown): never => {
    if (isForbidden(error)) throw new ClusterError(forbiddenText(link));
    const isNotDev = foundNoListener(error);
    throw new ClusterError(
      isNotDev ? 'this cluster is not one that "haggle dev" runs' : `"haggle dev" did not answer: ${messageOf(error)}`,
    );
  };
  return {
    async ask(request) {
      const asking = link.nats.request(subjects.devControl, requestFormat.encode(request), {
        timeout: CONTROL_TIMEOUT_MS,
      });
      const answer = answerFormat.decode((await asking.catch(explain)).data);
      if ("problem" in answer) throw new ClusterError(`cannot read the answer of "haggle dev": ${answer.problem}`);
      if ("agents" in answer.value) return answer.value;
      throw new (answer.value.isBadInput ? InputError : ClusterError)(answer.value.error);
    },
    close: () => link.close(),
  };
}

/** Handles one request at a time, in order of arrival. */
export function serveDevControl(link: Link, handle: (request: DevRequest) => Promise<DevDescription>): Cancel {
  let last = Promise.resolve();
  const answer = async (bytes: Uint8Array): Promise<Uint8Array> => {
    try {
      const request = requestFormat.decode(bytes);
      if ("problem" in request) throw new InputError(`bad request: ${request.problem}`);
      return answerFormat.encode(await handle(request.value));
    } catch (error) {
      return answerFormat.encode({ error: messageOf(error), isBadInput: error instanceof InputError });
    }
  };
  return link.subscribe(subjects.devControl, ({ data, reply }) => {
    if (reply) last = last.then(async () => link.publish(reply, await answer(data)));
  });
}
