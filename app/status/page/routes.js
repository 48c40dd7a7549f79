// The routers that give routes, and their peers.

import { find, html, pagedTable } from "./dom.js";
import { whole } from "./format.js";

function stateOf({ peer, is_up: isUp, is_loaded: isLoaded }) {
  const text = !isUp ? (peer === "" ? "disconnected" : "down") : isLoaded ? "up" : "loading";
  return html("span", { class: `state ${text === "up" ? "good" : "warn"}` }, text);
}

const showRows = pagedTable(find("#routes"), [
  { title: "Source", class: "minor", cell: (row) => row.source },
  { title: "Router", class: "wraps", cell: (row) => (row.peer === "" ? html("b", {}, row.router) : row.router) },
  { title: "Peer", class: "wraps", cell: (row) => row.peer || "all" },
  { title: "State", cell: stateOf },
  { title: "Routes", class: "number", cell: (row) => whole(row.routes) },
], 15, (row) => `${row.source} ${row.router} ${row.peer}`);

export function showRoutes({ routes }) {
  find("#routes").hidden = routes.length === 0;
  showRows(routes.filter((row) => row.router !== undefined));
}
