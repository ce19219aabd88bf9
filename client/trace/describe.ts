import { z } from "zod";
import { meanUseOf, stdDevOf } from "../../policy/variation.ts";
import { formatRefusal, type NodeView, nodeViewSchema, refusalSchema } from "../../protocol/node-view.ts";
import { type Offer, offerSchema } from "../../protocol/offer.ts";
import { formatResources, resourcesSchema, subtract } from "../../protocol/resources.ts";
import { needsSchema } from "../../protocol/spec/job.ts";
import { type StayReport, stayIdSchema, stayReportSchema } from "../../protocol/stay.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";
import { describeEnding } from "../status.ts";
import { listed } from "../text.ts";

const SHOWN_ITEMS = 3;
const SHOWN_CANDIDATES = 5;

type Describe = (body: TraceRecord["body"]) => string;

/** A recorded body may come from another release, so one that has changed shape goes without a description. */
function reading<Shape extends z.ZodRawShape>(
  shape: Shape,
  describe: (body: z.infer<z.ZodObject<Shape>>) => string,
): Describe {
  const schema = z.object(shape);
  return (body) => {
    const result = schema.safeParse(body);
    return result.success ? describe(result.data) : "";
  };
}

const nodeUpdateSchema = z.object({ stays: z.array(z.object({ report: stayReportSchema })) });

/** What a node says of its stays, or what its master passes on. */
export function reportsIn({ type, body }: TraceRecord): StayReport[] {
  if (type === "CellUpdate") return z.array(stayReportSchema).safeParse(body.reports).data ?? [];
  const stays = type === "NodeUpdate" ? nodeUpdateSchema.safeParse(body).data?.stays : undefined;
  return stays?.map(({ report }) => report) ?? [];
}

function describeReport({ phase, ending, departure }: StayReport): string {
  if (departure && (!ending || ending.cause === "migrated")) {
    return `${ending ? "moved" : "moving"} to ${departure.to.node}`;
  }
  return ending ? describeEnding(ending) : phase;
}

function describeRoom({ capacity, counted }: NodeView): string {
  return `${formatResources(subtract(capacity, counted))} free`;
}

function describeOffer({ node, forecasts: [next] = [] }: Offer): string {
  const parts = [describeRoom(node)];
  if (node.variation) parts.push(`uses ${formatResources(meanUseOf(node))} ± ${formatResources(stdDevOf(node))}`);
  if (next) parts.push(`frees ${formatResources(next.freed)} in ${formatDuration(next.inMs)}`);
  return parts.join("; ");
}

const bid = reading(
  { bid: z.object({ needs: needsSchema, moving: z.object({ use: resourcesSchema }).optional() }) },
  ({ bid: { needs, moving } }) => (moving ? `uses ${formatResources(moving.use)}` : formatResources(needs.resources)),
);
const refusal = reading({ refusal: refusalSchema }, (body) => formatRefusal(body.refusal));
const room = reading({ node: nodeViewSchema }, ({ node }) => describeRoom(node));
const places = reading(
  { count: z.number(), short: z.boolean() },
  ({ count, short }) => `${count} ${short ? "short" : "long"}`,
);

const DESCRIPTIONS = new Map<string, Describe>(
  Object.entries({
    GetCandidateNodesRequest: bid,
    GetCandidateNodesResponse: reading(
      { candidates: z.array(z.object({ node: z.string(), score: z.number(), forced: z.boolean() })) },
      ({ candidates }) => {
        const scores = candidates.map(
          ({ node, score, forced }) => `${node} (${Number(score.toPrecision(3))}${forced ? ", forced" : ""})`,
        );
        return listed(scores, SHOWN_CANDIDATES) || "no candidate";
      },
    ),
    TaskMigrationRequest: bid,
    TaskMigrationAcceptanceResponse: reading(offerSchema.shape, describeOffer),
    TaskMigrationRejectionResponse: refusal,
    TaskMigrationProcessRequest: reading(
      { assignment: z.object({ stay: stayIdSchema }), forced: z.boolean(), reason: z.string().optional() },
      ({ assignment: { stay }, forced, reason }) =>
        `attempt ${stay.attempt}${stay.move > 0 ? `, move ${stay.move}` : ""}${forced ? ", forced" : ""}${reason ? `, ${reason}` : ""}`,
    ),
    TaskMigrationProcessConfirmationResponse: reading({ reserved: z.boolean() }, ({ reserved }) =>
      reserved ? "room reserved" : "started",
    ),
    TaskMigrationProcessErrorResponse: refusal,
    TaskHandoverResponse: reading({ started: z.boolean() }, ({ started }) => (started ? "started" : "not started")),
    NodeReport: room,
    NodeUpdate: reading(nodeUpdateSchema.shape, ({ stays }) =>
      listed(
        stays.map(({ report }) => describeReport(report)),
        SHOWN_ITEMS,
      ),
    ),
    CellUpdate: reading(
      { reports: z.array(stayReportSchema), refusals: z.array(z.object({ refusal: refusalSchema })) },
      ({ reports, refusals }) =>
        listed(
          [...reports.map(describeReport), ...refusals.map((each) => `refused: ${formatRefusal(each.refusal)}`)],
          SHOWN_ITEMS,
        ),
    ),
    LaunchRequest: reading(
      { placement: z.string(), launches: z.array(z.object({ node: z.string() })) },
      ({ placement, launches }) =>
        placement === "match"
          ? `match on ${listed([...new Set(launches.map(({ node }) => node))], SHOWN_ITEMS)}`
          : placement,
    ),
    ProbeRequest: places,
    GroupRequest: places,
    PlaceReturn: reading({ cause: z.object({ kind: z.string(), thief: z.string().optional() }) }, ({ cause }) =>
      cause.thief === undefined ? cause.kind : `stolen by ${cause.thief}`,
    ),
    TaskRequest: reading({ node: z.string() }, ({ node }) => `for ${node}`),
    RemainingTasksUpdate: reading({ remaining: z.number() }, ({ remaining }) => `${remaining} left`),
    StealRequest: reading({ thief: z.object({ name: z.string() }) }, ({ thief }) => `for ${thief.name}`),
    StopRequest: reading({ reason: z.string() }, ({ reason }) => reason),
    HoldRequest: reading({ node: z.string().optional() }, ({ node }) => (node ? `on ${node}` : "given up")),
    PreemptionRequest: reading({ count: z.number() }, ({ count }) => `room for ${count}`),
    PreemptionResponse: reading({ granted: z.number() }, ({ granted }) => `granted ${granted}`),
    QueueClaim: reading({ queue: z.string() }, ({ queue }) => `queue ${queue}`),
    MasterAnnouncement: reading({ term: z.number() }, ({ term }) => `term ${term}`),
    StandInUpdate: reading({ roles: z.array(z.string()).optional() }, ({ roles }) =>
      roles ? roles.join(", ") || "standing by" : "idle",
    ),
    StandInNomination: reading({ rank: z.number().optional() }, ({ rank }) =>
      rank === undefined ? "dismissed" : `rank ${rank}`,
    ),
    JoinRefusal: reading({ detail: z.string() }, ({ detail }) => detail),
  }),
);

/** Which tasks a message is about, and the gist of its body. It may hold users' text. */
export function describeRecord({ type, about, body }: TraceRecord): string {
  const tasks = about.map(({ job, index }) => (index === undefined ? job : `${job}[${index}]`));
  return [listed([...new Set(tasks)], SHOWN_ITEMS), DESCRIPTIONS.get(type)?.(body)].filter(Boolean).join(": ");
}
