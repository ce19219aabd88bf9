import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const NOT_SOURCE = ["node_modules", "dist", "schemas", ".git", "fixtures"];
const SOURCE_FOLDERS =
  "agents|bench|broker|cli|client|dashboard|deploy|docs|examples|harness|policy|protocol|runtime|scenarios|scripts|simulator|test";

function filesUnder(folder) {
  return readdirSync(folder, { withFileTypes: true })
    .filter(({ name }) => !NOT_SOURCE.includes(name))
    .flatMap((entry) => (entry.isDirectory() ? filesUnder(join(folder, entry.name)) : [join(folder, entry.name)]));
}

const files = filesUnder(".");
const pages = files.filter((file) => file.endsWith(".md"));
const read = (file) => readFileSync(file, "utf8");
const proseOf = (page) => read(page).replace(/^ *```.*?^ *```/gms, "");
const matches = (text, pattern) => Array.from(text.matchAll(pattern), ([, found]) => found);

/** As GitHub makes them from the headings. */
function anchorsOf(page) {
  return matches(proseOf(page), /^#+ (.*)/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

function linksOf(page) {
  return matches(proseOf(page), /\]\(([^)\s]+)\)/g)
    .filter((link) => !/^[a-z]+:/.test(link))
    .map((link) => {
      const [path, anchor] = link.split("#");
      return { place: `${page}: ${link}`, target: path ? join(dirname(page), path) : page, anchor };
    });
}

/** The paths that `pattern` finds in these files and that do not exist, each with its file. */
function missingPaths(within, pattern) {
  const found = within.flatMap((file) => matches(read(file), pattern).map((path) => ({ file, path })));
  expect(found.length).toBeGreaterThan(10);
  return found
    .filter(({ path }) => !existsSync(path) && !existsSync(path.replace(/\.js$/, ".ts")))
    .map(({ file, path }) => `${file}: ${path}`);
}

test("every relative link leads to a file, and to a heading if it names one", () => {
  const links = pages.flatMap(linksOf);
  const broken = links.filter(
    ({ target, anchor }) => !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor)),
  );
  expect(links.length).toBeGreaterThan(100);
  expect(broken.map(({ place }) => place)).toEqual([]);
});

test("every page that the source names exists", () => {
  const source = files.filter((file) => !/\.(md|png)$/.test(file));
  expect(missingPaths(source, /\b(docs\/[\w/-]+\.md)/g)).toEqual([]);
});

test("every source path that a page names exists", () => {
  // A path under dist/ stands for its source. One with a placeholder in capitals counts up to that.
  const path = new RegExp(`(?<=[\`\\s]|dist/)((?:${SOURCE_FOLDERS})/(?:[a-z\\d/.-]*[a-z\\d/])?)`, "g");
  expect(missingPaths(pages, path)).toEqual([]);
});
