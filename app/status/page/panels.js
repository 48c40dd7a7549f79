// Losses, outputs, cores and tables.

import { find, html, pagedTable, svg, update } from "./dom.js";
import { ago, octets, percent, place, short, whole } from "./format.js";

const amount = (number, tone) => html("span", { class: number > 0 ? tone : "note" }, whole(number));

const showLossRows = pagedTable(find("#losses"), [
  { title: "Where", class: "wraps", cell: (loss) => html("b", {}, place(loss.path)) },
  { title: "Reason", class: "wraps", cell: (loss) => [html("code", {}, loss.reason), " ",
    html("span", { class: "note minor" }, loss.help)] },
  { title: "Last minute", class: "number", cell: (loss) => amount(loss.last_minute, "bad") },
  { title: "Since start", class: "number minor", cell: (loss) => whole(loss.total) },
  { title: "Latest", class: "number minor", cell: (loss) => ago(loss.age) },
], 8);

export function showLosses({ losses }) {
  find("#losses").hidden = losses.length === 0;
  showLossRows(losses);
}

function stateOf({ trouble, is_up: isUp }) {
  const text = trouble === "bad" ? (isUp ? "losing" : "down, losing") : isUp ? "up" : "down";
  return html("span", { class: `state ${trouble ?? "good"}` }, text);
}

const showOutputRows = pagedTable(find("#outputs"), [
  { title: "Output", class: "wraps", cell: (node) => html("b", { title: node.detail }, node.name) },
  { title: "State", cell: stateOf },
  { title: "Records/s", class: "number minor",
    cell: (node) => short(node.rate) + (node.is_raw ? " datagrams" : "") },
  { title: "Sent", class: "number minor", cell: (node) => whole(node.records) },
  { title: "Waiting", class: "number", cell: (node) => amount(node.waiting_records) },
  { title: "Spool", class: "number minor",
    cell: ({ spool_octets: size }) => (size > 0 ? octets(size) : amount(0)) },
  { title: "Dropped", class: "number", cell: (node) => amount(node.dropped_records, "bad") },
], 8, (node) => `${node.name} ${node.detail}`);

export function showOutputs({ nodes }) {
  const severity = ({ trouble }) => [undefined, "warn", "bad"].indexOf(trouble);
  showOutputRows(nodes.filter(({ kind }) => kind === "outputs").sort((a, b) => severity(b) - severity(a)));
}

function meter(label, share, isHigh, figure, title) {
  return html("div", { class: `meter ${isHigh ? "warn" : "first"}`, title },
    html("span", {}, label), html("span", {}, figure),
    svg("svg", { "aria-hidden": true }, svg("rect", { width: `${Math.min(share, 1) * 100}%`, height: "100%" })));
}

export function showCores({ cores }) {
  find("#cores").classList.toggle("many", cores.length > 4);
  update(find("#cores"), [...cores].sort((a, b) => a.name - b.name)
    .map(({ name, busy }) => meter(`lcore ${name}`, busy, busy >= 0.8, percent(Math.min(busy, 1)))));
}

export function showTables({ tables }) {
  update(find("#tables"), tables.map(({ path, name, help, used, limit, is_near_limit: isNear }) => {
    const size = name.endsWith("_octets") ? octets : short;
    const label = [`${name.replaceAll("_", " ")} `,
      html("span", { class: "note" }, `at ${place(path)}`)];
    return meter(label, used / limit, isNear, percent(used / limit),
      `${help}: ${size(used)} of ${size(limit)} over all workers, at ${place(path)}`);
  }));
}
