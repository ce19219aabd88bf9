import { printable } from "../../client/text.ts";
import type { Choice } from "../../protocol/offer.ts";
import { formatDuration } from "../../protocol/units.ts";
import { formatTable } from "./table.ts";

function brief(value: number): number {
  return Number(value.toPrecision(3));
}

export function formatChoice({ index, offers, reason }: Choice): string {
  const table = formatTable(
    ["OFFER", "LIKELY PEAK", "FRAGMENTATION", "SCORE", "NEXT TASK ENDS"],
    offers.map(({ node, peakShare, fragmentation, score, nextEndInMs }) => [
      node,
      `${Math.round(100 * peakShare)}%`,
      fragmentation.toFixed(4),
      String(brief(score)),
      nextEndInMs === undefined ? undefined : `in ${formatDuration(nextEndInMs)}`,
    ]),
  );
  return `${printable(`Task ${index} was placed on ${offers[0]?.node}, ${reason}.`)}\n\n${table}`;
}

export function choiceAsJson({ index, offers, reason }: Choice): object {
  return {
    task: index,
    node: offers[0]?.node,
    reason,
    offers: offers.map(({ node, peakShare, fragmentation, score, nextEndInMs }) => ({
      node,
      peakShare: brief(peakShare),
      fragmentation: brief(fragmentation),
      score: brief(score),
      nextEndSeconds: nextEndInMs === undefined ? null : nextEndInMs / 1000,
    })),
  };
}
