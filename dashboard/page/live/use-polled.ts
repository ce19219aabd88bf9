import { useEffect, useState } from "preact/hooks";

const POLL_MS = 1_000;
const TIMEOUT_MS = 20_000;

export interface Polled<T> {
  /** The last answer, which stays while later questions fail. */
  readonly data?: T;
  readonly problem?: string;
}

export function apiUrl(name: string, parameters: Readonly<Record<string, string | number>> = {}): string {
  const pairs = Object.entries(parameters).map(([key, value]) => [key, String(value)]);
  return `api/${name}?${new URLSearchParams(pairs)}`;
}

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** A tab in the background asks for nothing. */
export function useIsVisible(): boolean {
  const [isVisible, setIsVisible] = useState(true);
  useEffect(() => {
    const update = (): void => setIsVisible(!document.hidden);
    document.addEventListener("visibilitychange", update);
    return () => document.removeEventListener("visibilitychange", update);
  }, []);
  return isVisible;
}

async function ask<T>(url: string): Promise<Polled<T>> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? { data: await response.json(), problem: undefined } : { problem: await response.text() };
  } catch {
    return { problem: "the dashboard's server does not answer" };
  }
}

export function usePolled<T>(url: string): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({});
  const isVisible = useIsVisible();
  useEffect(() => {
    let isWanted = isVisible;
    const poll = async (): Promise<void> => {
      while (isWanted) {
        const news = await ask<T>(url);
        if (isWanted) setPolled((earlier) => ({ ...earlier, ...news }));
        await pause(POLL_MS);
      }
    };
    void poll();
    return () => {
      isWanted = false;
    };
  }, [url, isVisible]);
  return polled;
}
