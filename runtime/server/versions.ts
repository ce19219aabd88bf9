/** Older servers can lose acknowledged writes in a crash. */
export const MIN_NATS_VERSION = "2.10.23";
/** The one that the install guide and the compose file pin. */
export const RECOMMENDED_NATS_VERSION = "2.14.10";

export type NatsVerdict =
  | { readonly kind: "fine" }
  /** `reason` and `advice` are whole sentences. */
  | { readonly kind: "too-old" | "faulty"; readonly reason: string; readonly advice: string };

interface KnownFault {
  readonly from: string;
  readonly fixedIn: string;
  readonly effect: string;
  readonly needsCluster?: boolean;
}

const KNOWN_FAULTS: readonly KnownFault[] = [
  // nats-server pull requests 8254 and 8285. 2.12.10 mends only streams that keep one message a subject.
  { from: "2.12.7", fixedIn: "2.12.11", effect: "can miss a rewritten record after a restart" },
  { from: "2.14.0", fixedIn: "2.14.5", effect: "has faults in routes and replicas", needsCluster: true },
];

function isBefore(version: string, other: string): boolean {
  return version.localeCompare(other, "en", { numeric: true }) < 0;
}

/** Takes a version as a server gives it, such as `2.14.0` or `v2.15.0-RC.1`. One that it cannot read passes. */
export function judgeNatsVersion(version: string, { isClustered = true } = {}): NatsVerdict {
  const release = version.match(/\d+\.\d+\.\d+/)?.[0];
  if (release === undefined) return { kind: "fine" };
  const advice = `Upgrade it to ${RECOMMENDED_NATS_VERSION} or later.`;
  if (isBefore(release, MIN_NATS_VERSION)) {
    const reason = `NATS ${release} can lose acknowledged writes in a crash, and Haggle needs ${MIN_NATS_VERSION} or later.`;
    return { kind: "too-old", reason, advice };
  }
  const fault = KNOWN_FAULTS.find(
    ({ from, fixedIn, needsCluster }) =>
      !isBefore(release, from) && isBefore(release, fixedIn) && (isClustered || !needsCluster),
  );
  return fault ? { kind: "faulty", reason: `NATS ${release} ${fault.effect}.`, advice } : { kind: "fine" };
}
