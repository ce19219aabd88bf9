import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { MoveQueue } from "./migration/move-queue.ts";
import type { Admission } from "./stays/admission.ts";
import type { StayTable } from "./stays/stay-table.ts";
import type { Uplink } from "./uplink.ts";

// What a node does when its master speaks of its stays.

interface MasterRequestNeeds {
  readonly stays: StayTable;
  readonly moves: MoveQueue;
  readonly admission: Admission;
  readonly uplink: Uplink;
}

export function stopStay({ stays, moves }: MasterRequestNeeds, request: MessageOf<"StopRequest">): void {
  const stay = stays.get(request.stay);
  if (!stay) return;
  const move = moves.moveOf(stay);
  // The masters heard from the target before this node did.
  if (request.reason === "superseded" && move?.isOffered) move.send({ type: "accepted" });
  else stays.stop(stay, request.reason);
}

export function answerStayQuery({ stays, admission, uplink }: MasterRequestNeeds, query: MessageOf<"StayQuery">): void {
  const stay = stays.get(query.stay);
  if (stay) {
    uplink.report(stay);
  } else {
    admission.revoke(query.stay);
    uplink.reportAbsent(query.stay, query.queue);
  }
}

export function noteRecorded({ stays, moves }: MasterRequestNeeds, recorded: MessageOf<"ReportsRecorded">): void {
  for (const id of recorded.ended) stays.forget(id);
  for (const id of recorded.departing) {
    const stay = stays.get(id);
    if (stay) moves.moveOf(stay)?.send({ type: "recorded" });
  }
}
