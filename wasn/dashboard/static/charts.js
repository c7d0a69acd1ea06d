// The chosen node's curves, drawn by uPlot.

import { STATES, UNKNOWN, clock, copyOf, find, number, setText, spread } from "./dom.js";

const HEIGHT = 132;
const BAND_STDS = 2;
const MIN_SPAN_S = 30; // a young history is stretched over the chart, but no further than this

// `least` is the smallest range of the axis, so that noise in the last digit does not look like trouble.
const CHARTS = [
  { key: "sro_ppm", std: "sro_std_ppm", title: "Rate", unit: "ppm, band ±2σ", digits: 2, signed: true, least: 1, wide: true },
  { key: "delay_samples", title: "Delay since lock", unit: "samples", digits: 2, signed: true, least: 1 },
  { key: "delay_std_samples", title: "Timing uncertainty", unit: "samples", digits: 3, logarithmic: true },
  { key: "state", title: "State", unit: "", labels: STATES },
  { key: "level_dbfs", title: "Level", unit: "dBFS", digits: 0, least: 20 },
  { key: "round_trip_ms", title: "Round trip", unit: "ms", digits: 1, least: 2, fromZero: true },
  { key: "lost_samples", title: "Lost", unit: "samples", digits: 0, least: 100, fromZero: true, filled: true },
];

const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name).trim();
const known = (values) => values.filter((value) => value != null);

function range(chart, [, values, upper]) {
  if (chart.labels) return [-0.4, chart.labels.length - 0.6];
  const shown = known(values);
  if (!shown.length) return chart.logarithmic ? [0.01, 1] : [0, chart.least];
  const [low, high] = [Math.min(...shown), Math.max(...shown)];
  if (chart.logarithmic) return [10 ** Math.floor(Math.log10(low * 0.99)), 10 ** Math.ceil(Math.log10(high * 1.01))];
  if (chart.fromZero) return [0, Math.max(chart.least, 1.15 * high)];
  // The typical band fits. The very wide one of the first seconds runs off the chart.
  const widths = known(values.map((value, at) => (upper?.[at] == null ? null : upper[at] - value))).sort((a, b) => a - b);
  const half = 1.15 * Math.max(chart.least / 2, (high - low) / 2 + (widths[widths.length >> 1] ?? 0));
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function valueAxis(chart) {
  if (chart.labels) return { splits: () => [0, 1, 2, 3], values: () => chart.labels };
  if (chart.logarithmic) {
    const splits = (plot, axis, low, high) => {
      const [first, last] = [low, high].map((value) => Math.round(Math.log10(value)));
      const stride = Math.ceil((last - first) / 4);
      return Array.from({ length: Math.floor((last - first) / stride) + 1 }, (_, at) => 10 ** (first + at * stride));
    };
    const label = (value) => number(value, Math.max(0, -Math.round(Math.log10(value))));
    return { splits, filter: (plot, values) => values, values: (plot, values) => values.map(label) };
  }
  const digits = (step) => (String(+step.toPrecision(3)).split(".")[1] ?? "").length;
  return { values: (plot, values, axis, space, step) => values.map((value) => number(value, digits(step))) };
}

function reading(chart, curves, at) {
  const value = curves[chart.key][at];
  if (value == null) return UNKNOWN;
  return chart.labels?.[value] ?? `${number(value, chart.digits, chart.signed)} ${spread(curves[chart.std]?.[at])}`;
}

function build(chart) {
  const figure = find("#charts").appendChild(copyOf("#chart"));
  const frame = find("div", figure);
  figure.dataset.chart = chart.key;
  figure.classList.toggle("wide", Boolean(chart.wide));
  setText(find("span", figure), chart.title);
  setText(find("small", figure), chart.unit);

  let curves = null;
  const caption = (plot) => {
    if (!curves) return;
    const pointed = plot.cursor.left >= 0 ? plot.cursor.idx : null;
    // The newest stretch may have had no report yet.
    const newest = curves.state.length - (curves.state.at(-1) == null ? 2 : 1);
    const when = pointed == null ? "" : ` at ${clock(plot.data[0][pointed] * 1000)}`;
    setText(find("output", figure), reading(chart, curves, pointed ?? newest) + (chart.wide ? when : ""));
  };
  const axis = {
    stroke: colour("--muted"),
    font: `11px ${getComputedStyle(document.body).fontFamily}`,
    grid: { stroke: colour("--line"), width: 1 },
    ticks: { show: false },
  };
  const times = (plot, values, index, space, step) => values.map((value) => clock(value * 1000).slice(0, step < 60 ? 8 : 5));
  const widest = (plot, labels) => 12 + 6.5 * Math.max(3, ...(labels ?? []).map((label) => label.length));
  const line = { stroke: colour("--accent"), width: 1.75, points: { show: false } };
  if (chart.labels) line.paths = uPlot.paths.stepped({ align: -1 });
  if (chart.filled) line.fill = colour("--band");
  const edge = { stroke: "transparent", width: 1, points: { show: false } };
  const plot = new uPlot(
    {
      width: 300,
      height: HEIGHT,
      padding: [8, 22, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false }, sync: { key: "time" } },
      scales: { y: { distr: chart.logarithmic ? 3 : 1, dir: chart.labels ? -1 : 1, range: (self) => range(chart, self.data) } },
      axes: [
        { ...axis, size: 26, gap: 8, space: 58, values: times, grid: { show: false } },
        { ...axis, size: widest, space: 24, ...valueAxis(chart) },
      ],
      series: chart.std ? [{}, line, edge, edge] : [{}, line],
      bands: chart.std ? [{ series: [2, 3], fill: colour("--band") }] : [],
      hooks: { setCursor: [caption] },
    },
    chart.std ? [[], [], [], []] : [[], []],
    frame,
  );
  new ResizeObserver(() => frame.clientWidth && plot.setSize({ width: frame.clientWidth, height: HEIGHT })).observe(frame);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());

  return (newCurves, nowS) => {
    curves = newCurves;
    const values = curves[chart.key].map((value) => (chart.logarithmic && !(value > 0) ? null : value));
    const edges = (sign) =>
      curves[chart.std].map((std, at) => (std == null || values[at] == null ? null : values[at] + sign * BAND_STDS * std));
    plot.setData([curves.age_s.map((age) => nowS - age), values, ...(chart.std ? [edges(1), edges(-1)] : [])]);
    caption(plot);
  };
}

let drawers = null;

export function showCharts(curves) {
  drawers ??= CHARTS.map(build);
  const first = curves.age_s.findIndex((age, at) => curves.state[at] != null || age <= MIN_SPAN_S);
  const trimmed = Object.fromEntries(Object.entries(curves).map(([key, values]) => [key, values.slice(first)]));
  for (const draw of drawers) draw(trimmed, Date.now() / 1000);
}
