import type { Execution, PendingArrival, Runner, StayHandle } from "../../../agents/driver/runner.ts";
import { type Assignment, stayKey } from "../../../protocol/stay.ts";
import { KeeperExecution, transportOf } from "./execution.ts";
import type { KeeperHost } from "./keeper-host.ts";
import { checkPlatform } from "./start-checks.ts";
import type { WorkKind } from "./work-kind.ts";

/** Runs one kind of real work, through the node's keeper. */
export class KeeperRunner implements Runner {
  constructor(
    private readonly host: KeeperHost,
    private readonly kind: WorkKind,
  ) {}

  create(stay: StayHandle): KeeperExecution {
    return new KeeperExecution(this.host, this.kind, stay);
  }

  expect(assignment: Assignment): PendingArrival {
    const { host, kind } = this;
    const { work } = assignment.spec;
    const transport = transportOf(kind, assignment);
    checkPlatform();
    kind.check(assignment, work);
    const { ticket, take } = host.arrivals.expect(stayKey(assignment.stay), (key) =>
      transport.expect(key, assignment, work),
    );
    return {
      ticket,
      create: (stay): Execution => new KeeperExecution(host, kind, stay, take()),
      abandon: () => take()?.abandon(),
    };
  }
}
