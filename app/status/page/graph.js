// The pipeline graph: inputs, pipelines and outputs in three columns. Of a large one it shows what
// is in trouble or was searched for, with whatever that is joined to.

import { memberLines } from "./bonds.js";
import { find, html, svg, update } from "./dom.js";
import { counted, duration, short, whole } from "./format.js";

const MOST_IN_COLUMN = 10;
const COLUMN_OF = { ports: 0, inputs: 0, pipelines: 1, groups: 2, outputs: 2 };

const graph = find("#graph");
const search = find("#pipelines input");
let nodes = new Map();

// The ids of all that `starts` lead to along `direction`, themselves too.
function reach(starts, direction) {
  const reached = new Set(starts.map((node) => node.id));
  for (const id of reached) nodes.get(id)[direction].forEach((next) => reached.add(next));
  return reached;
}

const joinedTo = (starts) => new Set([...reach(starts, "from"), ...reach(starts, "to")]);

// For each column, the nodes to show, and how many are left out.
function choose() {
  const all = [...nodes.values()];
  const text = search.value.trim().toLowerCase();
  const matches = (node) => text !== "" && node.name.toLowerCase().includes(text);
  const eligible = text === "" ? nodes : joinedTo(all.filter(matches));
  const nearTrouble = joinedTo(all.filter((node) => node.trouble));

  const pick = (column, preferred) => {
    const rank = (node) =>
      8 * matches(node) + 4 * Boolean(node.trouble) + 2 * preferred.has(node.id) + (node.trouble === "bad");
    const members = all.filter((node) => COLUMN_OF[node.kind] === column);
    const chosen = new Set(members.filter((node) => eligible.has(node.id))
      .sort((a, b) => rank(b) - rank(a)).slice(0, MOST_IN_COLUMN));
    return { shown: members.filter((node) => chosen.has(node)), hidden: members.length - chosen.size };
  };
  const pipelines = pick(1, nearTrouble);
  const joined = joinedTo(pipelines.shown);
  return [pick(0, joined), pipelines, pick(2, joined)];
}

// Each node goes below the first in its own column that feeds it.
function nest(shown) {
  const parentOf = (node) => shown.find((other) => node.from.includes(other.id));
  const below = (parent, depth) => shown.filter((node) => parentOf(node) === parent)
    .flatMap((node) => [{ node, depth }, ...below(node, depth + 1)]);
  return below(undefined, 0);
}

function holdings({ holds, leaves_in: time }) {
  const when = time !== undefined ? `; the next leave in ${duration(time)}` : holds > 0 ? ", until their time is up" : "";
  return holds !== undefined && html("div", { class: "holds" }, `Holds ${counted(holds, "aggregate")}${when}`);
}

function card({ node, depth }) {
  const kind = node.kind.slice(0, -1);
  const rate = node.rate_in === undefined || node.detail === "" ? short(node.rate)
    : [html("span", { class: "note" }, `${short(node.rate_in)} → `), short(node.rate)];
  const flag = node.trouble === "bad" ? "losing" : node.trouble && (node.is_up ? "degraded" : "down");
  const detail = node.kind === "ports" ? `frames of ${node.detail}`
    : node.is_raw ? `raw datagrams${node.detail && ", "}${node.detail}` : node.detail || "all records";
  const feeders = node.from.slice(0, 4).map((id) => nodes.get(id).name).join(", ");
  return html("div", { class: `node depth-${Math.min(depth, 3)} ${node.trouble ?? ""}`, "data-id": node.id },
    html("div", {}, html("b", { title: node.name }, node.name),
      flag && html("span", { class: "flag" }, flag), html("span", { class: "rate" }, rate)),
    html("div", { class: "note", title: detail }, html("span", { class: "kind" }, kind), detail),
    memberLines(node), holdings(node),
    feeders !== "" && html("div", { class: "note feeders" },
      `from ${feeders}${node.from.length > 4 ? ", …" : ""}`));
}

function edge(from, to, boxes) {
  const [a, b] = [boxes.get(from.id), boxes.get(to.id)];
  const bend = (a.right + b.left) / 2;
  const d = COLUMN_OF[from.kind] === COLUMN_OF[to.kind]
    ? `M${a.left + 9},${a.middle} V${b.middle} H${b.left}`
    : `M${a.right},${a.middle} C${bend},${a.middle} ${bend},${b.middle} ${b.left},${b.middle}`;
  const flows = from.rate > 0 && (to.rate_in ?? to.rate) > 0;
  return svg("path", { d, class: flows ? "flowing" : undefined });
}

function drawEdges() {
  const origin = graph.getBoundingClientRect();
  const boxes = new Map([...graph.querySelectorAll(".node")].map((element) => {
    const { left, right, top, height } = element.getBoundingClientRect();
    return [element.dataset.id,
      { left: left - origin.left, right: right - origin.left, middle: top + height / 2 - origin.top }];
  }));
  update(graph.querySelector("svg"), [...boxes.keys()].flatMap((id) =>
    nodes.get(id).from.filter((from) => boxes.has(from))
      .map((from) => edge(nodes.get(from), nodes.get(id), boxes))));
}

function draw() {
  const columns = graph.querySelectorAll(".column");
  choose().forEach(({ shown, hidden }, index) => update(columns[index], nest(shown).map(card),
    hidden > 0 && html("div", { class: "more note" }, `${whole(hidden)} not shown`)));
  drawEdges();
}

export function showGraph(overview) {
  nodes = new Map(overview.nodes.map((node) => [node.id, { ...node, to: [] }]));
  for (const node of nodes.values()) node.from.forEach((id) => nodes.get(id).to.push(node.id));
  draw();
}

search.addEventListener("input", draw);
