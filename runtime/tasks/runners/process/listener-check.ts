import { isStillHeld, listenersOn, ownersOf, type SocketOwner } from "../../host/port-owner.ts";
import type { HostTask } from "../host-task.ts";
import { basicLaunch, type LaunchContext } from "../launch.ts";

/** The listening sockets that last answered for each task, and were found to be no task's. */
const trustedSockets = new WeakMap<HostTask, string>();
/** While a task holds its listener, a check need not look for others. */
const ownSockets = new WeakMap<HostTask, SocketOwner>();

/** Tasks share their node's ports. A listener that is no task's passes, as it may be a proxy or a container's. */
export async function checkListener(context: LaunchContext, task: HostTask, port: number): Promise<string | undefined> {
  const known = ownSockets.get(task);
  if (known && isStillHeld(known)) return undefined;
  const sockets = await listenersOn(port);
  if (trustedSockets.get(task) === sockets.join()) return undefined;
  const owners = ownersOf(sockets);
  const { mark } = basicLaunch(context, task.key, task.stay.assignment).terms;
  const own = owners.find((owner) => owner.mark === mark);
  if (own) ownSockets.set(task, own);
  else if (owners.length > 0) return `another task answers on port ${port}`;
  else trustedSockets.set(task, sockets.join());
  return undefined;
}
