// Draws every statechart from its machine, into the manual. With --check it only says whether the page is up to date.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { toDirectedGraph } from "xstate/graph";
import { nextStayState, RESERVED } from "../dist/agents/stay-lifecycle.js";

const PAGE = "docs/design/statecharts.md";

const INTRODUCTION = `# Statecharts

\`npm run diagrams\` draws this page from the machines. A transition reads \`event [guard] / actions\`. The tables list
the actions on entering and leaving a state, and the events that it handles without leaving. \`[else]\` marks a transition
that is taken only when the guards of the others for its event, in the diagram or the table, all fail.
`;

const isEventless = ({ eventType }) => eventType === "";
const pathOf = (node) => node.path.join(".");
const idOf = (node) => node.path.join("_");
const code = (text) => `\`${text}\``;

function namesOf(actions) {
  const names = actions.map((action) => (typeof action === "string" ? action : action.type));
  return names.filter((name) => name && !name.startsWith("xstate."));
}

function guardOf({ guard, source, eventType }) {
  if (guard) return guard.type ?? guard;
  const rivals = eventType === "" ? source.always : source.transitions.get(eventType);
  return rivals.length > 1 && "else";
}

function labelOf(transition) {
  const { eventType, delay, actions } = transition;
  const guard = guardOf(transition);
  const wait = typeof delay === "number" ? `${delay / 1000} s` : delay;
  const event = isEventless(transition) ? "at once" : delay === undefined ? eventType : `after ${wait}`;
  const condition = guard ? ` [${guard}]` : "";
  const effects = namesOf(actions).join(", ");
  return `${event.replace(/^xstate\.done\..*/, "done")}${condition}${effects && ` / ${effects}`}`;
}

function transitionsFrom({ stateNode, edges }) {
  return [...edges.map(({ transition }) => transition), ...(stateNode.always ?? [])];
}

const leaves = (node, { target }) => target !== undefined && target[0] !== node;

function* everyState(graph) {
  for (const child of graph.children) yield* [child, ...everyState(child)];
}

function statesIn({ stateNode, children }, indent) {
  const lines = stateNode.type === "parallel" ? [] : [`${indent}[*] --> ${idOf(stateNode.initial.target[0])}`];
  for (const child of children) {
    const { key, type } = child.stateNode;
    const name = `${indent}state "${key}" as ${idOf(child.stateNode)}`;
    if (stateNode.type === "parallel" && child !== children[0]) lines.push(`${indent}--`);
    lines.push(
      ...(child.children.length > 0 ? [`${name} {`, ...statesIn(child, `${indent}  `), `${indent}}`] : [name]),
    );
    if (type === "final") lines.push(`${indent}${idOf(child.stateNode)} --> [*]`);
  }
  return lines;
}

/** One arrow for each pair of states. */
function arrowsIn(graph) {
  const labels = new Map();
  for (const state of everyState(graph)) {
    for (const transition of transitionsFrom(state).filter((each) => leaves(state.stateNode, each))) {
      const arrow = `  ${idOf(state.stateNode)} --> ${idOf(transition.target[0])}`;
      labels.set(arrow, [...(labels.get(arrow) ?? []), labelOf(transition)]);
    }
  }
  return Array.from(labels, ([arrow, all]) => `${arrow}: ${all.join("<br>")}`);
}

function rowOf(state) {
  const node = state.stateNode;
  const handled = transitionsFrom(state).filter((each) => !leaves(node, each) && (each.target || each.actions.length));
  const does = [
    ...[
      ["entry", node.entry],
      ["exit", node.exit],
    ].flatMap(([when, actions]) => (namesOf(actions).length > 0 ? `${when} / ${namesOf(actions).join(", ")}` : [])),
    ...handled.map((each) => `${labelOf(each)}${each.reenter ? ", and enters again" : ""}`),
  ];
  return `| ${code(pathOf(node))} | ${node.description ?? ""} | ${does.map(code).join("<br>")} |`;
}

function sectionOf(machine, source) {
  const graph = toDirectedGraph(machine);
  const title = machine.id.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  const anywhere = transitionsFrom(graph).map(
    (each) => `${code(labelOf(each))}${each.target ? ` leads to ${code(pathOf(each.target[0]))}` : ""}`,
  );
  const summary = [
    machine.root.description,
    `The source is ${code(source)}.`,
    anywhere.length > 0 && `In any state: ${anywhere.join("; ")}.`,
  ];
  return [
    `## ${title[0].toUpperCase()}${title.slice(1)}\n`,
    `${summary.filter(Boolean).join(" ")}\n`,
    "```mermaid\nstateDiagram-v2",
    ...statesIn(graph, "  "),
    ...arrowsIn(graph),
    "```\n",
    "| State | Meaning | Does |\n|---|---|---|",
    ...Array.from(everyState(graph), rowOf),
    "",
  ].join("\n");
}

/** The lifecycle of a stay is a function, so its diagram comes from trying every event in every state. */
function staySection() {
  const ending = { cause: "exited", ranMs: 0 };
  const types = ["start", "started", "halt", "saved", "restart", "stop", "exited", "collected"];
  const events = types.map((type) => ({
    type,
    cause: "cancelled",
    exit: ending,
    ...(type === "exited" && { ending }),
  }));
  const nameOf = (state) => (state.exit ? "haltedAndExited" : state.name);
  const states = new Map([[RESERVED.name, RESERVED]]);
  const arrows = [];
  for (const [name, state] of states) {
    const labels = new Map();
    for (const event of events) {
      const next = nextStayState(state, event);
      if (next === state) continue;
      if (!states.has(nameOf(next))) states.set(nameOf(next), next);
      labels.set(nameOf(next), [...(labels.get(nameOf(next)) ?? []), event.type]);
    }
    for (const [target, all] of labels) arrows.push(`  ${name} --> ${target}: ${all.join("<br>")}`);
  }
  return [
    "## Stay\n",
    "A task's time on one node, as the node and its driver both follow it. Only the target of a move begins in",
    "`reserved`. The source is `agents/stay-lifecycle.ts`, a pure function, which also says what each state means.\n",
    "```mermaid\nstateDiagram-v2\n  [*] --> reserved\n  [*] --> preparing",
    ...arrows,
    "  ended --> [*]\n```\n",
  ].join("\n");
}

const sections = [staySection()];
for (const folder of ["agents", "broker"]) {
  for (const file of readdirSync(folder, { recursive: true }).filter((name) => name.endsWith("machine.ts"))) {
    const exported = Object.values(await import(`../dist/${folder}/${file.replace(/ts$/, "js")}`));
    sections.push(
      sectionOf(
        exported.find((value) => value.root),
        `${folder}/${file}`,
      ),
    );
  }
}
const text = [INTRODUCTION, ...sections.sort()].join("\n");

if (!process.argv.includes("--check")) writeFileSync(PAGE, text);
else if (readFileSync(PAGE, "utf8") !== text) {
  console.error(`${PAGE} does not match the machines. Run: npm run diagrams`);
  process.exitCode = 1;
}
