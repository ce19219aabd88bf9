import { useEffect, useState } from "preact/hooks";

export type PageRoute =
  { readonly page: "overview" | "jobs" } | { readonly page: "job"; readonly job: string; readonly task: number };

export function jobLink(job: string, task = 0): string {
  return `#${new URLSearchParams({ job, task: String(task) })}`;
}

function routeOf(hash: string): PageRoute {
  const parameters = new URLSearchParams(hash.slice(1));
  const job = parameters.get("job");
  if (job !== null) return { page: "job", job, task: Number(parameters.get("task")) };
  return { page: parameters.has("jobs") ? "jobs" : "overview" };
}

export function useRoute(): PageRoute {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = (): void => setHash(location.hash);
    update();
    addEventListener("hashchange", update);
    return () => removeEventListener("hashchange", update);
  }, []);
  return routeOf(hash);
}
