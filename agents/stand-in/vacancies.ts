import { ledgerKeys, STAND_IN_HOLDER } from "../../protocol/ledger/records.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { Scope } from "../common/scope.ts";
import { timeoutsOf } from "../common/timeouts.ts";
import type { Cancel, LedgerEntry } from "../ports.ts";

// Whether a role has no dedicated agent. Each watch says so again and again, until its scope closes.

type VacancyListener = (isVacant: boolean) => void;

const MAX_MISSED_ANSWERS = 3;

/** Brokers hold no lease, so they are asked. */
export function watchBrokers(scope: Scope, cell: string, heartbeatMs: number, listener: VacancyListener): void {
  // One that has never answered gets only one chance.
  let missedCount = MAX_MISSED_ANSWERS - 1;
  let beat = 0;
  const ask = (): void => {
    if (++missedCount > MAX_MISSED_ANSWERS) listener(true);
    scope.post(groups.dedicatedBrokers(cell), { type: "Heartbeat", beat: ++beat });
  };
  scope.bus.listen(scope.name, ({ message }) => {
    if (message.type !== "HeartbeatResponse") return;
    missedCount = 0;
    listener(false);
  });
  scope.every(heartbeatMs, ask);
  ask();
}

interface SeenLease {
  readonly revision: number;
  readonly isVacant: boolean;
  cancelExpiry?: Cancel;
}

/** Marks the lease of a silent global master vacant, as its peers would. A node that is itself cut off cannot. */
export function watchGlobalMasters(scope: Scope, listener: VacancyListener): void {
  const leases = new Map<string, SeenLease>();
  let isRead = false;

  const tell = (): void => {
    if (isRead) listener([...leases.values()].every(({ isVacant }) => isVacant));
  };
  const note = (holder: string, lease: SeenLease): boolean => {
    const known = leases.get(holder);
    if (holder === STAND_IN_HOLDER || (known && known.revision >= lease.revision)) return false;
    known?.cancelExpiry?.();
    leases.set(holder, lease);
    tell();
    return true;
  };
  const see = ({ record, revision }: LedgerEntry): void => {
    if (record.kind !== "global-lease") return;
    const seen: SeenLease = { revision, isVacant: record.vacant };
    if (!note(record.holder, seen) || record.vacant) return;
    const expire = (): void =>
      scope.ledger.write({ ...record, vacant: true }, revision, (result) => {
        if (result.status === "conflict" && result.current) see(result.current);
        else if (result.status !== "written" && leases.get(record.holder) === seen) expireIn(record.heartbeatMs);
      });
    const expireIn = (delayMs: number): void => {
      seen.cancelExpiry = scope.clock.after(delayMs, expire);
    };
    expireIn(timeoutsOf(record.heartbeatMs).takeoverMs);
  };

  scope.ledger.watch(ledgerKeys.globalLeases, {
    entry: see,
    // A master of a later release may hold it.
    unreadable: ({ key, revision }) => void note(key.at(-1) ?? "", { revision, isVacant: false }),
    caughtUp: () => {
      isRead = true;
      tell();
    },
  });
}
