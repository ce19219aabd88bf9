import type { Ending } from "../protocol/stay.ts";

// The life of one stay, as the node agent and its driver both follow it. Stays are many, so each is a row with a
// state, and not an actor.

export type StayState =
  /** Room is held for it, and nothing of it runs: a move is on its way here. */
  | { readonly name: "reserved" }
  /** It is to run, and its runner is making ready what it needs. */
  | { readonly name: "preparing" }
  | { readonly name: "running" }
  /** It has been stopped with its state, for a move, and may yet go on. With `exit`, its processes are gone. */
  | { readonly name: "halted"; readonly exit?: Ending }
  /** It has been told to end. */
  | { readonly name: "stopping"; readonly cause: Ending["cause"] }
  /** Its processes are gone, and its runner is storing what they leave. It holds its room until that is done. */
  | { readonly name: "collecting"; readonly ending: Ending }
  | { readonly name: "ended"; readonly ending: Ending };

export type StayEvent =
  | { readonly type: "start" }
  | { readonly type: "started" }
  | { readonly type: "halt" }
  /** Its processes have exited because a halt asked them to, which is not yet an ending. */
  | { readonly type: "saved"; readonly exit: Ending }
  /** It goes on from what it saved, as the same stay. */
  | { readonly type: "restart" }
  | { readonly type: "stop"; readonly cause: Ending["cause"] }
  | { readonly type: "exited"; readonly ending: Ending }
  /** With `ending`, for one who has not seen it exit, or if collecting has changed the outcome. */
  | { readonly type: "collected"; readonly ending?: Ending };

export const RESERVED: StayState = { name: "reserved" };
export const PREPARING: StayState = { name: "preparing" };
export const RUNNING: StayState = { name: "running" };
export const HALTED: StayState = { name: "halted" };

/** Gives the same object if the event changes nothing, so that every event is harmless when late or repeated. */
export function nextStayState(state: StayState, event: StayEvent): StayState {
  if (state.name === "ended") return state;
  switch (event.type) {
    case "start":
      return state.name === "reserved" ? PREPARING : state;
    case "started":
      return state.name === "preparing" ? RUNNING : state;
    case "halt":
      return state.name === "running" ? HALTED : state;
    case "saved":
      if (exitOf(state)) return state;
      if (state.name === "halted") return { name: "halted", exit: event.exit };
      return collecting(state.name === "stopping" ? { ...event.exit, cause: state.cause } : event.exit);
    case "restart":
      return state.name === "halted" && state.exit ? PREPARING : state;
    case "stop":
      // The first cause counts.
      if (state.name === "stopping" || state.name === "collecting") return state;
      if (state.name === "halted" && state.exit) return collecting({ ...state.exit, cause: event.cause });
      return { name: "stopping", cause: event.cause };
    case "exited":
      return state.name === "collecting" ? state : collecting(event.ending);
    case "collected": {
      const ending = event.ending ?? endingOf(state);
      return ending ? { name: "ended", ending } : state;
    }
  }
}

function collecting(ending: Ending): StayState {
  return { name: "collecting", ending };
}

/** Set once nothing can make the stay go on. */
export function endingOf(state: StayState): Ending | undefined {
  return state.name === "collecting" || state.name === "ended" ? state.ending : undefined;
}

/** Set once its processes are gone. */
export function exitOf(state: StayState): Ending | undefined {
  return state.name === "halted" ? state.exit : endingOf(state);
}
