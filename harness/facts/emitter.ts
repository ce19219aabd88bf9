type Listener = (first: unknown, second: unknown, third: unknown, fourth: unknown, fifth: unknown) => void;

/** Node's own emitter copies its arguments and its listeners for each event, and a run has tens of millions. */
export class Emitter<Events extends { [Name in keyof Events]: [unknown, unknown?, unknown?, unknown?, unknown?] }> {
  private readonly listeners: { [Name in keyof Events]?: Listener[] } = {};

  on<Name extends keyof Events>(
    name: Name,
    listener: { [Each in Name]: (...details: Events[Each]) => void }[Name],
  ): void {
    this.listeners[name] = [...(this.listeners[name] ?? []), listener as unknown as Listener];
  }

  emit<Name extends keyof Events>(name: Name, ...details: Events[Name]): void;
  emit(
    name: keyof Events,
    first?: unknown,
    second?: unknown,
    third?: unknown,
    fourth?: unknown,
    fifth?: unknown,
  ): void {
    const listeners = this.listeners[name];
    if (listeners) for (const listener of listeners) listener(first, second, third, fourth, fifth);
  }
}
