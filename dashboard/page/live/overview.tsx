import type { VNode } from "preact";
import { counted, formatCount } from "../../../client/text.ts";
import type { Tile } from "../../../harness/report/shapes.ts";
import type { NodeDetail, Overview, QueueRow } from "../../views.ts";
import { Meter, QueueBar } from "../parts/bars.tsx";
import { CLASSES } from "../parts/classes.ts";
import { Histogram } from "../parts/distribution-charts.tsx";
import { ago } from "../parts/format.ts";
import { Badge, Card, Empty } from "../parts/frame.tsx";
import { MoveTable } from "../parts/move-table.tsx";
import { NodeMap } from "../parts/node-map.tsx";
import { JobTable } from "./jobs.tsx";
import { jobLink } from "./route.ts";
import { Totals } from "./totals.tsx";
import { apiUrl, usePolled } from "./use-polled.ts";

/** Most moves are over between two updates, so their arcs stay a little longer. */
const ARC_LINGERS_MS = 5_000;
const LISTED_MOVES = 7;

function NodePanel({ tile }: { readonly tile: Tile }): VNode {
  const { data } = usePolled<NodeDetail>(apiUrl("node", { name: tile.name }));
  return (
    <section class={`node is-${tile.class}`} aria-label="Chosen node">
      <h3>
        {tile.name} <Badge tone={tile.class}>{CLASSES[tile.class].label}</Badge>
        <span class="note">
          {tile.state}, with {counted(tile.tasks, "task")}
        </span>
      </h3>
      {data?.resources.map(({ name, fill, used, requested, capacity }) => (
        <div key={name} class="resource">
          {name}
          <Meter fill={fill} />
          <span class="note">
            {used} used and {requested} requested, of {capacity}
          </span>
        </div>
      ))}
      <p class="labels">
        {Object.entries(data?.labels ?? {}).map(([name, value]) => (
          <code key={name}>
            {name} = {value}
          </code>
        ))}
      </p>
    </section>
  );
}

function describeLoad({ load }: QueueRow): string {
  if (!load) return "Its master does not answer";
  return `${formatCount(load.running)} running, ${formatCount(load.pending)} waiting, under ${load.master}`;
}

export function OverviewPage(): VNode | null {
  const { data: overview } = usePolled<Overview | null>(apiUrl("overview"));
  if (!overview) return null;
  const { cells, tiles, queues, jobs, moves, allocation, now } = overview;
  const inFlight = moves.filter(({ state }) => state === "moving");
  const landed = moves.filter(({ state, endedAtMs = 0 }) => state === "done" && now.atMs - endedAtMs < ARC_LINGERS_MS);
  const flying = inFlight.length > 0 && `${counted(inFlight.length, "move")} in flight`;
  return (
    <>
      <Totals overview={overview} />
      <div class="split">
        <Card title="Cells and nodes" aside={flying && <Badge tone="moving">{flying}</Badge>}>
          {tiles.length === 0 ? (
            <Empty command="haggle agent --role node --cell a">No node has joined yet. On a machine, run:</Empty>
          ) : (
            <NodeMap
              cells={cells}
              tiles={tiles}
              moves={[...inFlight, ...landed]}
              detailOf={(tile) => <NodePanel key={tile.name} tile={tile} />}
            />
          )}
        </Card>
        <div class="column">
          <Card title="Queues" note="their part of the cluster">
            {queues.map((queue, position) => (
              <QueueBar
                key={queue.name}
                {...queue}
                position={position}
                use={queue.load?.use}
                note={describeLoad(queue)}
              />
            ))}
          </Card>
          <Card title="Allocation time" note={allocation.count > 0 && `the last ${counted(allocation.count, "task")}`}>
            {allocation.count === 0 ? (
              <Empty>The time from a job's submission to each task's start will show here.</Empty>
            ) : (
              <Histogram distribution={allocation} tone="series-0" heightPx={128} />
            )}
          </Card>
        </div>
        <Card title="Latest jobs" aside={jobs.total > 0 && <a href="#jobs">All {formatCount(jobs.total)}</a>}>
          <JobTable rows={jobs.rows} />
        </Card>
        <Card title="Latest moves">
          {moves.length === 0 ? (
            <Empty command="haggle migrate JOB">A node moves tasks away when it is overloaded, or on request:</Empty>
          ) : (
            <MoveTable
              moves={[...new Set([...inFlight, ...moves])].slice(0, LISTED_MOVES)}
              formatTime={ago}
              linkTo={jobLink}
            />
          )}
        </Card>
      </div>
    </>
  );
}
