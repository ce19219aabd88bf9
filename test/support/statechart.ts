import { transition } from "xstate";
import { getAdjacencyMap } from "xstate/graph";
import { stateName } from "../../agents/common/statechart.ts";

/** Stands in for a machine's input. It gives `values` by name, and does nothing for any other method. */
const stubOf = (values) => new Proxy(values, { get: (_, name) => (name in values ? values[name] : () => {}) });

/** The delayed events of the states that are active, such as `after heartbeat`. */
function delaysIn(snapshot) {
  return snapshot._nodes.flatMap(({ after }) =>
    after.map(({ eventType, delay }) => ({ type: eventType, label: `after ${delay}` })),
  );
}

/**
 * Walks every state that a machine can reach, tries each event and delay there, and gives the transitions as sorted
 * rows of `state, event: next state / effects`. An event that is ignored gives no row.
 * `inputs` are the answers of guards and delays: the machine is walked once with each.
 */
export function transitionsOf(machine, events, inputs = [{}]) {
  const rows = new Set();
  for (const values of inputs) {
    const graph = getAdjacencyMap(machine, {
      input: stubOf(values),
      events: (snapshot) => [...events.map((event) => (event.type ? event : { type: event })), ...delaysIn(snapshot)],
      serializeState: ({ value }) => stateName(value),
    });
    for (const [name, { state, transitions }] of Object.entries(graph)) {
      for (const { event } of state.status === "active" ? Object.values(transitions) : []) {
        const [next, actions] = transition(machine, state, event);
        const effects = actions.map(({ type }) => type).filter((type) => !type.startsWith("xstate."));
        if (stateName(next.value) === name && effects.length === 0) continue;
        const done = effects.length > 0 ? ` / ${effects.join(", ")}` : "";
        rows.add(`${name}, ${event.label ?? event.type}: ${stateName(next.value)}${done}`);
      }
    }
  }
  return [...rows].sort();
}
