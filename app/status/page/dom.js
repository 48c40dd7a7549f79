// Builds the page from elements and text nodes alone, so that no string can become markup.

import { whole } from "./format.js";

export const find = (selector) => document.querySelector(selector);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child !== undefined && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Gives `parent` these children, but keeps the nodes that it can: focus, selections and a click
// that has begun then survive a refresh.
export function update(parent, ...children) {
  const wanted = [...fill(document.createDocumentFragment(), {}, children).childNodes];
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (!old.isEqualNode(fresh)) adapt(old, fresh);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function adapt(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  update(old, ...fresh.childNodes);
}

// Calls `action` with the value of data-NAME, at a click on any element in `parent` that has one.
export function onClick(parent, name, action) {
  parent.addEventListener("click", ({ target }) => {
    const value = target.closest(`[data-${name}]`)?.dataset[name];
    if (value !== undefined) action(value);
  });
}

// Each column has a `title` and a `cell` function, and may have a `class` and a `sort` direction.
export function showTable(table, columns, rows, emptyText) {
  const heads = columns.map((column) =>
    html("th", { class: column.class, scope: "col", "aria-sort": column.sort }, column.title));
  const line = (row) =>
    html("tr", {}, columns.map((column) => html("td", { class: column.class }, column.cell(row))));
  const empty = html("tr", {}, html("td", { class: "empty", colspan: columns.length }, emptyText));
  update(table, html("thead", {}, html("tr", {}, heads)),
    html("tbody", {}, rows.length > 0 ? rows.map(line) : empty));
}

// Its buttons bear data-first. One that leads nowhere is not disabled, as it would lose the focus.
export function showPager(pager, { first, screen, count }) {
  const button = (to, label, text) => {
    const leadsOn = to >= 0 && to < count;
    return html("button",
      { type: "button", "data-first": leadsOn && to, "aria-label": label, "aria-disabled": !leadsOn && "true" }, text);
  };
  update(pager, count <= screen ? [] : [
    `${whole(first + 1)}–${whole(Math.min(first + screen, count))} of ${whole(count)}`,
    button(first - screen, "Previous", "‹"), button(first + screen, "Next", "›")]);
}

// Returns a function that shows rows in the section's table, a screen at a time. With `textOf`, the
// section's search box looks in that text of each row, and those that equal it come first.
export function pagedTable(section, columns, screen, textOf) {
  const search = section.querySelector("input");
  let first = 0;
  let rows = [];
  const show = () => {
    const wanted = search?.value.trim().toLowerCase() ?? "";
    const isExact = (row) => textOf(row).toLowerCase().split(" ").includes(wanted);
    const found = wanted === "" ? rows
      : rows.filter((row) => textOf(row).toLowerCase().includes(wanted)).sort((a, b) => isExact(b) - isExact(a));
    first = Math.min(first, Math.max(0, Math.ceil(found.length / screen) - 1) * screen);
    showTable(section.querySelector("table"), columns, found.slice(first, first + screen), "None");
    showPager(section.querySelector(".pager"), { first, screen, count: found.length });
  };
  search?.addEventListener("input", () => {
    first = 0;
    show();
  });
  onClick(section, "first", (value) => {
    first = Number(value);
    show();
  });
  return (latest) => {
    rows = latest;
    show();
  };
}

export async function ask(resource, parameters = {}) {
  const response = await fetch(`page/${resource}?${new URLSearchParams(parameters)}`,
    { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error(`Its answer was ${response.status} ${response.statusText}.`);
  return response.json();
}
