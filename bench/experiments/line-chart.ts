// Line charts for the docs, as one small SVG file.

export interface Line {
  readonly name: string;
  readonly points: readonly (readonly [x: number, y: number])[];
}

export interface Chart {
  readonly title: string;
  readonly xLabel: string;
  /** The line at each place has the same look in every chart, and the first chart's are named in the legend. */
  readonly lines: readonly Line[];
  /** For values that differ a hundredfold. Those of 0 are left out. */
  readonly isLogarithmic?: boolean;
}

const [WIDTH, HEIGHT] = [400, 300];
const PLOT = { left: 52, right: 380, top: 34, bottom: 226 };
const LOOKS = [
  ["#0969da", "none"],
  ["#bc4c00", "6 3"],
  ["#57606a", "2 3"],
  ["#1a7f37", "8 3 2 3"],
] as const;

/** Round values from under `least` to over `most`. */
function ticksOf(least: number, most: number, isLogarithmic = false): number[] {
  const series = (first: number, last: number, at: (step: number) => number): number[] =>
    Array.from({ length: Math.max(1, last - first) + 1 }, (_, step) => Number(at(first + step).toPrecision(6)));
  if (isLogarithmic) return series(Math.floor(Math.log10(least)), Math.ceil(Math.log10(most)), (step) => 10 ** step);
  const rough = (most - least) / 6 || 1;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const size = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  return series(Math.floor(least / size), Math.ceil(most / size), (step) => step * size);
}

function scaleOf(ticks: readonly number[], from: number, to: number, isLogarithmic = false): (value: number) => number {
  const position = isLogarithmic ? Math.log : Number;
  const [first, last] = [position(ticks[0] ?? 0), position(ticks.at(-1) ?? 1)];
  return (value) => Math.round(from + ((to - from) * (position(value) - first)) / (last - first));
}

function text(x: number, y: number, anchor: string, content: string | number): string {
  const escaped = content.toLocaleString("en-US").replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${escaped}</text>`;
}

function stroke(place: number, points: readonly (readonly number[])[]): string {
  const [colour, dashes] = LOOKS[place % LOOKS.length] ?? LOOKS[0];
  return `<polyline points="${points.join(" ")}" fill="none" stroke="${colour}" stroke-width="2" stroke-dasharray="${dashes}"/>`;
}

function draw({ title, xLabel, lines, isLogarithmic }: Chart): string[] {
  const shown = lines.map(({ points }) => points.filter(([, y]) => !isLogarithmic || y > 0));
  const [xs, ys] = [shown.flat().map(([x]) => x), shown.flat().map(([, y]) => y)];
  const heading = `<g font-weight="bold">${text(12, 20, "start", title)}</g>`;
  if (xs.length === 0) return [heading, text(WIDTH / 2, HEIGHT / 2, "middle", "None")];
  const xTicks = ticksOf(Math.min(...xs), Math.max(...xs));
  const yTicks = ticksOf(isLogarithmic ? Math.min(...ys) : 0, Math.max(...ys), isLogarithmic);
  const [xOf, yOf] = [scaleOf(xTicks, PLOT.left, PLOT.right), scaleOf(yTicks, PLOT.bottom, PLOT.top, isLogarithmic)];
  return [
    heading,
    ...yTicks.map((y) => `<path d="M${PLOT.left} ${yOf(y)}H${PLOT.right}" stroke="#d0d7de"/>`),
    ...yTicks.map((y) => text(PLOT.left - 6, yOf(y) + 4, "end", y)),
    ...xTicks.map((x) => text(xOf(x), PLOT.bottom + 18, "middle", x)),
    text((PLOT.left + PLOT.right) / 2, PLOT.bottom + 36, "middle", xLabel),
    ...shown.map((points, place) =>
      stroke(
        place,
        points.map(([x, y]) => [xOf(x), yOf(y)]),
      ),
    ),
  ];
}

/** The charts side by side, over one legend. */
export function lineCharts(charts: readonly Chart[]): string {
  const width = WIDTH * charts.length;
  const legend = (charts[0]?.lines ?? []).flatMap(({ name }, place, { length }) => {
    const [x, y] = [PLOT.left + Math.round((place * (width - PLOT.left)) / length), HEIGHT - 16];
    return [
      stroke(place, [
        [x, y],
        [x + 28, y],
      ]),
      text(x + 34, y + 4, "start", name),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${HEIGHT}" viewBox="0 0 ${width} ${HEIGHT}" font-family="sans-serif" font-size="12" fill="#1f2328">`,
    `<title>${charts
      .map(({ title }) => title)
      .join("; ")
      .replaceAll("&", "&amp;")
      .replaceAll("<", "&lt;")}</title>`,
    `<rect width="${width}" height="${HEIGHT}" fill="#fff"/>`,
    ...charts.flatMap((chart, place) => [`<g transform="translate(${place * WIDTH})">`, ...draw(chart), "</g>"]),
    ...legend,
    "</svg>\n",
  ].join("\n");
}
