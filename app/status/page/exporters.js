// Sessions and their templates. Weir searches and sorts them, as there may be very many.

import { ask, find, html, onClick, showPager, showTable, update } from "./dom.js";
import { ago, counted, duration, octets, short, whole, MINUTE } from "./format.js";

const VARIABLE_LENGTH = 65535;
const PROTOCOLS = { ipfix: "IPFIX", netflow9: "NetFlow v9", netflow5: "NetFlow v5", sflow: "sFlow" };

const section = find("#exporters");
const dialog = find("#templates");
const selection = { search: "", order: "trouble", trouble: false, first: 0 };
let rows = [];
let run = null; // of Weir, as another gives the same ids to other sessions
let opened = null; // the session whose templates are shown
let latestRequest = 0;

const idOf = ({ worker, serial }) => `${worker}.${serial}`;
const addressOf = ({ exporter }) => (exporter === "::" ? "unknown" : exporter);

function exporterOf(row) {
  const isRelayed = row.sender !== row.exporter && row.sender !== "::";
  return [html("b", {}, addressOf(row)), isRelayed && html("span", { class: "note" }, ` via ${row.sender}`),
    [[row.is_silent, "silent"], [row.lacks_template, "no template"], [row.is_skewed, "wrong clock"]]
      .filter(([has]) => has).flatMap(([, text]) => [" ", html("span", { class: "warn" }, text)])].flat();
}

function missedOf({ missed_records: records, missed_messages: messages, is_losing: isLosing }) {
  const parts = [records > 0 && whole(records), messages > 0 && counted(messages, "message")];
  const text = parts.filter(Boolean).join(" + ");
  return html("span", { class: isLosing ? "bad" : text === "" && "note" }, text || "0");
}

function skewOf({ skew }) {
  const size = Math.abs(skew);
  // Most headers have only whole seconds.
  return size < 2000 ? html("span", { class: "note" }, "0 s")
    : html("span", { class: size > MINUTE && "warn" }, `${skew < 0 ? "−" : "+"}${duration(size)}`);
}

function samplingOf({ sampling, sampling_from: from }) {
  if (from === "none") return html("span", { class: "note" }, "none");
  if (from === "unknown") return html("span", { class: "warn" }, "unknown");
  return [`1:${sampling}`, html("span", { class: "note" }, ` ${from}`)];
}

function templatesOf(row) {
  if (row.has_ended) return html("span", { class: "note" }, "ended");
  return [row.held_octets > 0 && html("span", { class: "warn minor" }, `${octets(row.held_octets)} held `),
    html("button", { type: "button", "data-session": idOf(row) }, counted(row.templates, "template"))];
}

function columns() {
  const sortable = (title, order, kind, cell) => ({
    title: html("button", { type: "button", "data-order": order }, title), class: kind, cell,
    sort: order === selection.order && (order === "address" ? "ascending" : "descending"),
  });
  return [
    sortable("Exporter", "address", "wraps", exporterOf),
    { title: "Port", class: "number minor", cell: (row) => row.port },
    { title: "Domain", class: "number minor", cell: (row) => row.domain },
    { title: "Input", class: "minor", cell: (row) => row.input },
    { title: "Protocol", class: "minor", cell: (row) => PROTOCOLS[row.protocol] ?? row.protocol },
    { title: "Sampling", class: "minor", cell: samplingOf },
    sortable("Records/s", "rate", "number minor", (row) => short(row.rate)),
    sortable("Records", "records", "number minor", (row) => whole(row.records)),
    sortable("Missed", "missed", "number", missedOf),
    sortable("Clock skew", "skew", "number minor", skewOf),
    sortable("Last seen", "silence", "number", (row) =>
      html("span", { class: row.is_silent && "warn" }, ago(row.silence))),
    { title: "Templates", class: "number", cell: templatesOf },
  ];
}

async function refreshSessions() {
  const request = ++latestRequest;
  const sessions = await ask("sessions", selection);
  if (request !== latestRequest) return;
  ({ rows, run } = sessions);
  showTable(section.querySelector("table"), columns(), rows,
    selection.search === "" && !selection.trouble ? "No exporter has been heard from." : "No exporter matches.");
  showPager(section.querySelector(".pager"), sessions);
}

function templateOf({ id, scope_count: scopes, age, fields }) {
  const table = html("table");
  showTable(table, [
    { title: "Field", class: "wraps", cell: (field) => [html("code", {}, field.name),
      fields.indexOf(field) < scopes && html("span", { class: "note" }, " scope"),
      field.refused_name !== "" && html("span", { class: "note" },
        " sent as ", html("q", {}, html("bdi", {}, field.refused_name)))] },
    { title: "Type", class: "type", cell: (field) => field.type },
    { title: "Length", class: "number length",
      cell: ({ length }) => (length === VARIABLE_LENGTH ? "variable" : length) },
  ], fields);
  return [html("h3", {}, `${scopes > 0 ? "Options template" : "Template"} ${id} `,
    html("span", { class: "note" }, counted(fields.length, "field"), html("span", { class: "age" }, `, received ${ago(age)}`))),
  table];
}

export function markTemplatesStale(cause) {
  update(dialog.querySelector(".notice"), `These templates are stale: ${cause}.`);
  dialog.querySelectorAll(".age").forEach((age) => age.remove());
}

async function refreshTemplates() {
  const session = opened;
  if (session === null) return;
  const { state, count, templates } =
    await ask("templates", { worker: session.worker, serial: session.serial, run: session.run });
  if (session !== opened || state === "pending") return;
  if (state === "ended") {
    markTemplatesStale(session.run === run ? "this session has ended" : "Weir has been restarted since");
    return;
  }
  const notice = count === 0 ? "This session has no templates."
    : count > templates.length && `${whole(count - templates.length)} more are not shown.`;
  update(dialog.querySelector(".notice"));
  update(dialog.querySelector(".content"), templates.flatMap(templateOf), notice && html("p", { class: "empty" }, notice));
}

export const refreshExporters = () => Promise.all([refreshSessions(), refreshTemplates()]);

// A failure shows at the next refresh of the whole page.
const refreshNow = () => refreshExporters().catch(() => {});

function select(change) {
  Object.assign(selection, { first: 0 }, change);
  refreshNow();
}

onClick(section, "first", (first) => select({ first }));
onClick(section, "order", (order) => select({ order }));
section.querySelector("input").addEventListener("input", ({ target }) => select({ search: target.value.trim() }));
section.querySelector("[type=checkbox]").addEventListener("change", ({ target }) => select({ trouble: target.checked }));
onClick(section, "session", (id) => {
  opened = { ...rows.find((row) => idOf(row) === id), run };
  update(dialog.querySelector(".notice"));
  update(find("#templates-title"), `Templates of ${addressOf(opened)}, domain ${opened.domain}`);
  update(dialog.querySelector(".content"), html("p", { class: "empty" }, "Loading…"));
  dialog.showModal();
  refreshNow();
  setTimeout(refreshNow, 250); // the first request only has Weir fetch them
});
dialog.querySelector("button").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => { opened = null; });
