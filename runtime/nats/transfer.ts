import { subjects } from "../../protocol/wire/subjects.ts";
import type { Bulk } from "../tasks/transfer/bulk.ts";
import type { Link } from "./link.ts";

/** Carries checkpoints between the drivers of two nodes. No client's account can reach these subjects. */
export function transfersOver(link: Link): Bulk {
  return {
    request: async (node, data, timeoutMs) =>
      (await link.nats.request(subjects.transfer(node), data, { timeout: timeoutMs })).data,
    serve: (node, answer) =>
      link.subscribe(subjects.transfer(node), ({ data, reply }) => {
        if (reply) void answer(data).then((bytes) => link.publish(reply, bytes));
      }),
  };
}
