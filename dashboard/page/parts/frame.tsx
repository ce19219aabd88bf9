import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";

const THEME_KEY = "haggle-theme";

interface Parent {
  readonly children?: ComponentChildren;
}

/** A browser may forbid storage, as some do for files. */
function storage(): Storage | undefined {
  try {
    return localStorage;
  } catch {
    return undefined;
  }
}

function ThemeButton(): VNode {
  const [theme, setTheme] = useState(() => storage()?.getItem(THEME_KEY) ?? "");
  useLayoutEffect(() => {
    document.documentElement.style.colorScheme = theme;
  }, [theme]);
  const toggle = (): void => {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const next = theme === "" || theme === system ? { dark: "light", light: "dark" }[system] : "";
    storage()?.setItem(THEME_KEY, next);
    setTheme(next);
  };
  return (
    <button type="button" class="icon" title="Light or dark" aria-label="Light or dark" onClick={toggle}>
      <svg viewBox="0 0 20 20" aria-hidden="true">
        <circle cx="10" cy="10" r="7" fill="none" stroke="currentColor" stroke-width="1.6" />
        <path d="M10 3a7 7 0 0 1 0 14z" fill="currentColor" />
      </svg>
    </button>
  );
}

export function TopBar({ children }: Parent): VNode {
  return (
    <header class="top">
      <div>
        <span class="brand">
          <svg viewBox="0 0 24 24" aria-hidden="true">
            <rect width="24" height="24" rx="6" />
            <path d="M6 9h12l-3.5-3.5M18 15H6l3.5 3.5" />
          </svg>
          Haggle
        </span>
        {children}
        <ThemeButton />
      </div>
    </header>
  );
}

interface CardProps extends Parent {
  readonly title: string;
  readonly note?: ComponentChildren;
  readonly aside?: ComponentChildren;
}

export function Card({ title, note, aside, children }: CardProps): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span class="note">{note}</span>
        {aside}
      </header>
      {children}
    </section>
  );
}

/** Says what would be here, and which command would bring it about. */
export function Empty({ children, command }: Parent & { readonly command?: string }): VNode {
  return (
    <div class="empty">
      <p>{children}</p>
      {command && <code>{command}</code>}
    </div>
  );
}

export function Banner({ tone, children }: Parent & { readonly tone: "bad" | "warn" }): VNode {
  return (
    <div class={`banner is-${tone}`} role="status">
      {children}
    </div>
  );
}

/** `tone` is a state or a node class, which the style sheet gives a colour. */
export function Badge({ tone, children }: Parent & { readonly tone: string }): VNode {
  return <span class={`badge is-${tone}`}>{children ?? tone}</span>;
}

export function Table({ headings, children }: Parent & { readonly headings: readonly ComponentChildren[] }): VNode {
  return (
    <div class="scrolls">
      <table>
        <thead>
          <tr>
            {headings.map((heading, index) => (
              <th key={index}>{heading}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

interface StatProps extends Parent {
  readonly label: string;
  readonly value: string;
  readonly note: string;
}

export function Stat({ label, value, note, children }: StatProps): VNode {
  return (
    <section class="card stat" aria-label={label}>
      <h2>{label}</h2>
      <strong>{value}</strong>
      <span class="note">{note}</span>
      {children}
    </section>
  );
}
