import { largerOf } from "../../policy/sizing.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { NodeParts } from "../node/parts.ts";
import type { Resident } from "../node/stays/residents.ts";
import type { NodeFeature } from "./api/node.ts";

const WARM_UP_MS = 60_000;

/** A task that a move has started afresh uses little at first. For a while it counts for at least what it used before. */
export class WarmUp implements NodeFeature {
  private warming: Map<Resident, { readonly before: Resources; latest: Resources }> | undefined;

  constructor(private readonly node: NodeParts) {}

  started(resident: Resident): void {
    const { use } = resident.terms;
    if (!use || resident.assignment.spec.migration === "live") return;
    const { scope, residents, uplink } = this.node;
    const uses = { before: use, latest: use };
    this.warming ??= new Map();
    this.warming.set(resident, uses);
    scope.clock.after(WARM_UP_MS, () => {
      this.warming?.delete(resident);
      residents.adjust(resident, { use: uses.latest });
      uplink.updateSoon();
    });
  }

  measured(resident: Resident, use: Resources): void {
    const uses = this.warming?.get(resident);
    if (!uses) return;
    uses.latest = use;
    this.node.residents.adjust(resident, { use: largerOf(use, uses.before) });
  }
}
