/**
 * `stop` aborts at the first Ctrl-C, SIGTERM or hang-up. `hurry` aborts at a later one, but not at the echo that
 * comes when a wrapper such as npm passes on a signal that the whole group got.
 */
export function listenForStop(): { stop: AbortSignal; hurry: AbortSignal } {
  const echoMs = 500;
  const [stop, hurry] = [new AbortController(), new AbortController()];
  let firstAtMs: number | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      firstAtMs ??= performance.now();
      (performance.now() - firstAtMs > echoMs ? hurry : stop).abort();
    });
  }
  return { stop: stop.signal, hurry: hurry.signal };
}

export function whenAborted(signal: AbortSignal): Promise<undefined> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve(undefined);
    else signal.addEventListener("abort", () => resolve(undefined), { once: true });
  });
}

/** Gives up waiting, with nothing, when `signal` aborts. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  return Promise.race([promise, whenAborted(signal)]);
}
