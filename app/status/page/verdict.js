// The banner, which answers "am I losing records, and where?" and names every other trouble.

import { memberTroubles } from "./bonds.js";
import { find, html, update } from "./dom.js";
import { ago, counted, duration, place, whole } from "./format.js";

const MOST_OF_A_KIND = 3;

// A trouble has a level, a headline and an explanation.
const bad = (headline, explanation) => ({ level: "bad", headline, explanation });
const warn = (headline, explanation) => ({ level: "warn", headline, explanation });

// The first few of one kind, of which the last tells how many more there are.
function few(items, describe) {
  const troubles = items.slice(0, MOST_OF_A_KIND).map(describe);
  if (items.length > troubles.length) troubles.at(-1).headline += `, and ${whole(items.length - troubles.length)} more`;
  return troubles;
}

// The losses come with the worst first, and only that one of each place is named.
const worstOfEachPlace = (losses) =>
  losses.filter((loss, at) => losses.findIndex(({ path }) => path.join() === loss.path.join()) === at);

function currentLoss({ path, counts_records: ofRecords, reason, last_minute: amount, help, age }) {
  const since = age > 5000 ? `, until ${ago(age)}` : "";
  return bad(`Losing ${ofRecords ? "records" : "data"} at ${place(path)}`,
    `${reason} rose by ${whole(amount)} in the last minute${since}. ${help}.`);
}

const outage = ({ kind, name, waiting_records: waiting }) => (kind === "ports"
  ? warn(`Port ${name} has no link`, "It neither receives nor sends.")
  : warn(`Output ${name} is down or behind`, `Waiting: ${counted(waiting, "record")}.`));

function ofExporters({ count, first }, one, several, explanation) {
  const names = first.join(", ") + (count > first.length ? ` and ${whole(count - first.length)} more` : "");
  return count > 0 && warn(count === 1 ? `Exporter ${names} ${one}` : `Exporters ${names} ${several}`, explanation);
}

function ofRoutes({ source, router, peer, loaded_routers: loaded, is_up: isUp }) {
  if (loaded === 0) return warn(`Routes ${source} have no whole table`, "Flows pass without routing data until a router has sent one.");
  return peer === "" && !isUp && warn(`Router ${router} has lost its BMP connection`, "Its routes are kept for now.");
}

// With the worst first.
function troublesOf(overview) {
  const { health, losses, nodes, exporters, refused_reload: refusal, stranded_spools: stranded } = overview;
  const places = worstOfEachPlace(losses.filter((loss) => loss.in_history > 0));
  return [
    health === "stalled" && bad("A worker does not respond", "Its queues may overflow. See the log."),
    ...few(places.filter((loss) => loss.last_minute > 0), currentLoss),
    health === "stopping" && warn("Weir is stopping", "It sends on what it still holds."),
    ...few(nodes.filter((node) => node.is_up === false), outage),
    ...few(nodes.flatMap(memberTroubles), (text) => warn(text, "The bond's other members carry its traffic.")),
    refusal !== null && warn(`A reload was refused at ${new Date(refusal.time).toLocaleString()}`,
      `The old configuration runs on. ${refusal.error}`),
    ofExporters(exporters.without_template, "sends data without a template", "send data without a template",
      "The data waits for a while, and is lost unless the template comes."),
    ofExporters(exporters.silent, "is silent", "are silent", "Nothing has come for five minutes, or the last session has ended."),
    ...few(overview.routes.map(ofRoutes).filter(Boolean), (trouble) => trouble),
    ...few(places.filter((loss) => loss.last_minute === 0),
      ({ path, age }) => warn(`Lost data at ${place(path)}`, `The last loss was ${ago(age)}.`)),
    ...few(overview.tables.filter((table) => table.is_near_limit),
      ({ path, help }) => warn(`A table is nearly full at ${place(path)}`, `${help}.`)),
    ...few(overview.certificates, ({ path, left }) => warn(
      `The certificate of ${place(path)} ${left > 0 ? `expires in ${duration(left)}` : "has expired"}`, "Renew it, and reload.")),
    ofExporters(exporters.skewed, "has a wrong clock", "have wrong clocks", "Flows may be counted in the wrong interval."),
    stranded > 0 && warn(`No output sends ${counted(stranded, "spool")}`, "The log tells how to send the records on."),
    overview.is_standby && warn("Weir is on standby", "It receives and processes flows, but sends nothing."),
  ].filter(Boolean);
}

function allIsWell({ losses, nodes, uptime, history_span: span }) {
  const isIdle = nodes.every((node) => node.kind !== "inputs" || node.rate === 0);
  const explanation = losses.length > 0 ? `None in the last ${duration(span)}; earlier losses are listed below.`
    : `Nothing has been lost since Weir started, ${duration(uptime)} ago.`;
  return { level: "good", headline: "No records are being lost",
    explanation: explanation + (isIdle ? " No records are coming in." : "") };
}

function announce({ level, headline, explanation }, ...others) {
  find("#verdict").className = level;
  update(find("#headline"), headline);
  update(find("#explanation"), explanation);
  update(find("#troubles"), others.map((other) =>
    html("li", {}, html("span", { class: other.level }, other.headline), ` ${other.explanation}`)));
  document.title = `${headline} · Weir`;
}

export function showVerdict(overview) {
  const troubles = troublesOf(overview);
  announce(...(troubles.length > 0 ? troubles : [allIsWell(overview)]));
}

export function showUnreachable(error, answeredAt) {
  const cause = error.name === "Error" ? `${error.message} ` : "";
  const shown = answeredAt ? `The figures below are from ${answeredAt.toLocaleTimeString()}. ` : "";
  announce(bad("Weir cannot be reached", `${cause}${shown}This page keeps trying.`));
}
