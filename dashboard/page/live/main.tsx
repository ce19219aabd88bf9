import { render, type VNode } from "preact";
import type { ConnectionStatus } from "../../views.ts";
import { capitalised, timeOfDay } from "../parts/format.ts";
import { Badge, Banner, TopBar } from "../parts/frame.tsx";
import { JobPage } from "./job.tsx";
import { JobsPage } from "./jobs.tsx";
import { OverviewPage } from "./overview.tsx";
import { type PageRoute, useRoute } from "./route.ts";
import { apiUrl, usePolled } from "./use-polled.ts";

function Page({ route }: { readonly route: PageRoute }): VNode {
  if (route.page === "job") return <JobPage key={route.job} job={route.job} task={route.task} />;
  return route.page === "jobs" ? <JobsPage /> : <OverviewPage />;
}

function Waiting({ problem }: { readonly problem?: string }): VNode {
  return (
    <div class="waiting">
      <span class="pulse" />
      <h1>{problem ? "Waiting for a cluster" : "Connecting"}</h1>
      {problem && <p>{capitalised(problem)}</p>}
      {problem && <p class="note">This page fills in by itself once the cluster answers.</p>}
    </div>
  );
}

function App(): VNode {
  const route = useRoute();
  const { data: status, problem: ownProblem } = usePolled<ConnectionStatus>(apiUrl("status"));
  const problem = ownProblem ? `${ownProblem}. Is "haggle dashboard" still running?` : status?.problem;
  const readAtMs = status?.readAtMs;
  return (
    <>
      <TopBar>
        <nav>
          <a href="#overview" aria-current={route.page === "overview" && "page"}>
            Overview
          </a>
          <a href="#jobs" aria-current={route.page !== "overview" && "page"}>
            Jobs
          </a>
        </nav>
        <span class="note servers">{status?.servers.join(", ")}</span>
        {problem ? <Badge tone="bad">disconnected</Badge> : readAtMs && <Badge tone="good">live</Badge>}
      </TopBar>
      <main class={problem && "stale"}>
        {problem && readAtMs && (
          <Banner tone="bad">
            <b>Disconnected, and trying again. This is the cluster as it was at {timeOfDay(readAtMs)}.</b>
            {capitalised(problem)}
          </Banner>
        )}
        {readAtMs ? <Page route={route} /> : <Waiting problem={problem} />}
      </main>
    </>
  );
}

render(<App />, document.body.appendChild(document.createElement("div")));
