import type { JobSpec } from "../../protocol/spec/job.ts";
import type {
  JobView,
  MasterActions,
  MasterPlugin,
  MasterReactions,
  NodeScorer,
  PlacementRules,
} from "../plugins/api/global-master.ts";

type Hooks = Required<MasterPlugin>;
type Hook<Name extends keyof Hooks> = (...args: Parameters<Hooks[Name]>) => ReturnType<Hooks[Name]>;
type Question = Exclude<keyof Hooks, keyof MasterReactions>;
type Answer<Name extends Question> = NonNullable<ReturnType<Hooks[Name]>>;

const NO_RULES: PlacementRules = {};

/** Calls the plugins' hooks, and combines their answers. */
export class PluginSet {
  private readonly hooks = new Map<keyof Hooks, unknown[]>();

  constructor(
    private readonly plugins: readonly MasterPlugin[],
    private readonly host: { run(actions: MasterActions): void },
  ) {}

  /** One plugin's actions are applied before the next plugin hears of the event. */
  notify<Name extends keyof MasterReactions>(name: Name, ...args: Parameters<Hooks[Name]>): void {
    for (const hook of this.named(name)) this.host.run(hook(...args));
  }

  first<Name extends Question>(name: Name, ...args: Parameters<Hooks[Name]>): Answer<Name> | undefined {
    for (const hook of this.named(name)) {
      const answer = hook(...args);
      if (answer) return answer;
    }
    return undefined;
  }

  all<Name extends Question>(name: Name, ...args: Parameters<Hooks[Name]>): Answer<Name>[] {
    const answers: Answer<Name>[] = [];
    for (const hook of this.named(name)) {
      const answer = hook(...args);
      if (answer) answers.push(answer);
    }
    return answers;
  }

  has(name: Question): boolean {
    return this.named(name).length > 0;
  }

  placementOf(spec: JobSpec): PlacementRules {
    return this.all("placementOf", spec).reduce((earlier, rules) => Object.assign({}, rules, earlier), NO_RULES);
  }

  scorerFor(job: JobView): NodeScorer | undefined {
    const scorers = this.all("scorerFor", job);
    return scorers.length > 0 ? (node) => scorers.reduce((sum, score) => sum + score(node), 0) : undefined;
  }

  /** Listed once, so that an event costs nothing for the plugins that ignore it. */
  private named<Name extends keyof Hooks>(name: Name): Hook<Name>[] {
    let hooks = this.hooks.get(name);
    if (!hooks) {
      hooks = this.plugins.flatMap<unknown>((plugin) => plugin[name]?.bind(plugin) ?? []);
      this.hooks.set(name, hooks);
    }
    return hooks as Hook<Name>[];
  }
}
