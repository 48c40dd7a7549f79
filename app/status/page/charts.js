// Throughput and loss over the last minutes.

import { find, html, svg, update } from "./dom.js";
import { MINUTE, duration, short } from "./format.js";

const HEIGHT = 132;
const MARGIN = { left: 40, right: 4, top: 8, bottom: 20 };

// A point of the history is its age and then these, by `column`.
const CHARTS = {
  "#throughput": [{ column: 1, label: "in", tone: "first" }, { column: 2, label: "out", tone: "second" }],
  "#loss": [{ column: 3, label: "records", tone: "bad" }, { column: 4, label: "other losses", tone: "warn" }],
};

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

function legend(series, points) {
  const latest = points.slice(-5);
  const mean = (column) => latest.reduce((sum, point) => sum + point[column], 0) / (latest.length || 1);
  return html("div", { class: "legend" }, series.map(({ column, label, tone }) =>
    html("div", { class: tone }, html("b", {}, short(mean(column))), html("span", {}, label))));
}

function plot(series, points, span, width) {
  const top = roundUp(Math.max(1, ...series.flatMap(({ column }) => points.map((point) => point[column]))));
  const x = (age) => width - MARGIN.right - (age / span) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => MARGIN.top + (1 - value / top) * (HEIGHT - MARGIN.top - MARGIN.bottom);

  const grid = [0, top / 2, top].flatMap((value) => [
    svg("line", { x1: x(span), x2: x(0), y1: y(value), y2: y(value) }),
    svg("text", { x: MARGIN.left - 6, y: y(value) + 4, "text-anchor": "end" }, short(value))]);
  const times = [[span, "start"], [span / 2, "middle"], [0, "end"]].map(([age, anchor]) =>
    svg("text", { x: x(age), y: HEIGHT - 3, "text-anchor": anchor }, age ? `−${duration(age)}` : "now"));
  const curves = series.filter(({ column }) => points.some((point) => point[column] > 0))
    .reverse().map(({ column, tone }) => {
      const line = points.map((point) => `${x(point[0]).toFixed(1)},${y(point[column]).toFixed(1)}`);
      const base = `${x(points.at(-1)[0])},${y(0)} ${x(points[0][0])},${y(0)}`;
      return svg("g", { class: tone }, svg("polygon", { points: `${line.join(" ")} ${base}` }),
        svg("polyline", { points: line.join(" ") }));
    });
  const label = `The last ${duration(span)}, on a scale up to ${short(top)}`;
  return svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label },
    grid, times, curves);
}

export function showCharts({ history, history_span: longest, uptime }) {
  const span = [MINUTE, 2 * MINUTE, 4 * MINUTE].find((each) => each >= uptime) ?? longest;
  const points = history.filter(([age]) => age <= span);
  for (const [selector, series] of Object.entries(CHARTS)) {
    const chart = find(selector);
    update(chart, legend(series, points), plot(series, points, span, chart.clientWidth));
  }
}
