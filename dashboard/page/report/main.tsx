import { render, type VNode } from "preact";
import { counted, formatCount } from "../../../client/text.ts";
import { figureRows } from "../../../harness/report/figures.ts";
import type { Report, VariantReport } from "../../../harness/report/report.ts";
import { seriesTone } from "../parts/bars.tsx";
import { Curves } from "../parts/distribution-charts.tsx";
import { duration, percent } from "../parts/format.ts";
import { Badge, Banner, Card, Stat, Table, TopBar } from "../parts/frame.tsx";
import { PANELS } from "./panels.tsx";
import { Replay, useReplay } from "./replay.tsx";

const SHOWN_PROBLEMS = 5;

function keyOf({ name }: VariantReport, position: number): VNode {
  return <span class={`key is-${seriesTone(position)}`}>{name}</span>;
}

function Figures({ variants, note }: { readonly variants: readonly VariantReport[]; readonly note?: string }): VNode {
  const toneOf = (isBetter?: boolean): string => (isBetter === undefined ? "idle" : isBetter ? "good" : "bad");
  return (
    <Card title="Figures" note={note}>
      <Table headings={["", ...variants.map(keyOf)]}>
        {figureRows(variants.map(({ figures }) => figures)).map(({ label, cells }) => (
          <tr key={label} class="whole">
            <td>{label}</td>
            {cells.map(({ mean, range, change }, position) => (
              <td key={position}>
                <b>{mean}</b>
                {change && <span class={`change is-${toneOf(change.isBetter)}`}>{change.text}</span>}
                {range && <span class="note spread">{range}</span>}
              </td>
            ))}
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Run({ variant }: { readonly variant: VariantReport }): VNode {
  const { tasks, utilisation, allocationMs, migrations, nodeShare, notes } = variant.summary;
  const [atMs, controls] = useReplay([variant]);
  const submitted = `of ${formatCount(tasks.submitted)}; ${formatCount(tasks.running + tasks.pending)} unfinished`;
  return (
    <>
      <div class="stats">
        <Stat label="Tasks succeeded" value={formatCount(tasks.succeeded)} note={submitted} />
        <Stat label="CPU used" value={percent(utilisation.cpu)} note={`and ${percent(utilisation.memory)} of memory`} />
        <Stat
          label="Median wait"
          value={duration(allocationMs.p50)}
          note={
            allocationMs.p99 === null
              ? "no task started"
              : `of those that started; 99% within ${duration(allocationMs.p99)}`
          }
        />
        <Stat
          label="Moves"
          value={formatCount(migrations.completed)}
          note={`${percent(nodeShare.overloaded)} of node time overloaded`}
        />
      </div>
      <Replay variant={variant} atMs={atMs} controls={controls} />
      <div class="variants pairs">
        {PANELS.filter(({ matters }) => matters?.(variant) ?? true).map(({ title, note, draw }) => (
          <Card key={title} title={title} note={note}>
            {draw(variant, [variant])}
          </Card>
        ))}
      </div>
      {notes.length > 0 && (
        <Card title="Notes">
          {notes.map((note) => (
            <p key={note}>{note}</p>
          ))}
        </Card>
      )}
    </>
  );
}

function Comparison({ variants }: { readonly variants: readonly VariantReport[] }): VNode {
  const [atMs, controls] = useReplay(variants);
  const seeds = variants[0]?.waits.length ?? 1;
  const curves = variants.map(({ name, waits }, at) => ({ label: name, tone: seriesTone(at), distributions: waits }));
  const method = `means and ranges over ${seeds} seeds; a change from the first column shows where the ranges do not overlap`;
  const row = variants.length % 2 === 0 && variants.length % 3 !== 0 ? "variants pairs" : "variants";
  return (
    <>
      <Figures variants={variants} note={seeds > 1 ? method : "of one seed, so a change may be chance"} />
      <Card title="Tasks started within each time" note="of those that started, in all seeds">
        <Curves curves={curves} />
      </Card>
      {seeds > 1 && <p class="note">The rest shows each variant's first seed.</p>}
      {PANELS.filter(({ matters }) => !matters || variants.some(matters)).map(({ title, draw }) => (
        <div key={title} class={row}>
          {variants.map((variant, position) => (
            <Card key={position} title={title} aside={keyOf(variant, position)}>
              {draw(variant, variants)}
            </Card>
          ))}
        </div>
      ))}
      <div class={row}>
        {variants.map((variant, position) => (
          <Replay key={position} variant={variant} atMs={atMs} aside={keyOf(variant, position)} controls={controls} />
        ))}
      </div>
    </>
  );
}

function describe({ summary: { nodes, simulatedSeconds, seed, expectations } }: VariantReport): string {
  const met = expectations.filter(({ passed }) => passed).length;
  const run = `${duration(simulatedSeconds * 1000)} on ${counted(nodes, "node")}, with seed ${seed}`;
  return expectations.length > 0 ? `${run}; ${met} of ${counted(expectations.length, "expectation")} met` : run;
}

function ReportPage({ report: { scenario, overrides, variants } }: { readonly report: Report }): VNode {
  const [only] = variants.length === 1 ? variants : [];
  const failed = variants.filter(({ problems }) => problems.length > 0);
  return (
    <>
      <TopBar>
        <nav class="note">{only ? "Simulation report" : "Comparison"}</nav>
        {failed.length === 0 && <Badge tone="good">every promise kept</Badge>}
      </TopBar>
      <main>
        <header>
          <h1>{scenario}</h1>
          <p class="note">
            {only ? describe(only) : counted(variants.length, "variant")}
            {overrides.map((override) => ` · ${override}`)}
          </p>
        </header>
        {failed.map(({ name, problems }) => (
          <Banner key={name} tone="bad">
            {!only && <b>{name}</b>}
            {problems.slice(0, SHOWN_PROBLEMS).map((problem) => (
              <span key={problem}>{problem}</span>
            ))}
            {problems.length > SHOWN_PROBLEMS && `and ${formatCount(problems.length - SHOWN_PROBLEMS)} more`}
          </Banner>
        ))}
        {only ? <Run variant={only} /> : <Comparison variants={variants} />}
      </main>
    </>
  );
}

const report: Report = JSON.parse(document.getElementById("data")?.textContent ?? "");
document.title = `${report.scenario} · Haggle`;
render(<ReportPage report={report} />, document.body.appendChild(document.createElement("div")));
