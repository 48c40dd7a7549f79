// The one line that answers "am I losing records, and where?".

import { memberTroubles } from "./bonds.js";
import { find, update } from "./dom.js";
import { ago, counted, duration, place, whole } from "./format.js";

function places(losses) {
  const others = new Set(losses.map(({ path }) => path.join())).size - 1;
  return place(losses[0].path) + (others > 0 ? ` and ${counted(others, "other place")}` : "");
}

// Returns a level, a headline and an explanation. The losses come with the worst first.
function judge({ health, losses, nodes, tables, uptime, history_span: span, certificates,
  is_standby: isStandby, stranded_spools: stranded }) {
  const current = losses.filter((loss) => loss.last_minute > 0);
  const recent = losses.filter((loss) => loss.in_history > 0);
  const down = nodes.filter((node) => node.is_up === false);
  const members = nodes.flatMap(memberTroubles);
  const full = tables.filter((table) => table.is_near_limit);
  if (health === "stalled") {
    return ["bad", "A worker does not respond", "Its queues may overflow. See the log."];
  }
  if (current.length > 0) {
    const [{ counts_records: ofRecords, reason, last_minute: amount, help, age }] = current;
    const since = age > 5000 ? `, until ${ago(age)}` : "";
    return ["bad", `Losing ${ofRecords ? "records" : "data"} at ${places(current)}`,
      `${reason} rose by ${whole(amount)} in the last minute${since}. ${help}.`];
  }
  if (health === "stopping") return ["warn", "Weir is stopping", "It sends on what it still holds."];
  if (down.length > 0) {
    const waiting = nodes.reduce((sum, node) => sum + (node.waiting_records ?? 0), 0);
    const [{ kind, name }] = down;
    const state = kind === "ports" ? `Port ${name} has no link` : `Output ${name} is down or behind`;
    return ["warn", down.length > 1 ? `${state}, and ${whole(down.length - 1)} more` : state,
      `Nothing was lost in the last minute. Waiting: ${counted(waiting, "record")}.`];
  }
  if (members.length > 0) {
    return ["warn", members.length > 1 ? `${members[0]}, and ${whole(members.length - 1)} more` : members[0],
      "Nothing was lost in the last minute. The bond's other members carry its traffic."];
  }
  if (recent.length > 0) {
    const age = Math.min(...recent.map((loss) => loss.age));
    return ["warn", `Lost data at ${places(recent)}`, `The last loss was ${ago(age)}.`];
  }
  if (full.length > 0) {
    return ["warn", `A table is nearly full at ${place(full[0].path)}`,
      `No loss so far. ${full[0].help}.`];
  }
  if (certificates.length > 0) {
    const [{ path, left }] = certificates;
    return ["warn", `The certificate of ${place(path)} ${left > 0 ? `expires in ${duration(left)}` : "has expired"}`,
      "Renew it, and reload."];
  }
  if (stranded > 0) {
    return ["warn", `No output sends ${counted(stranded, "spool")}`, "The log tells how to send the records on."];
  }
  if (isStandby) return ["warn", "Weir is on standby", "It does all but send. Nothing is being lost."];
  const isIdle = nodes.every((node) => node.kind !== "inputs" || node.rate === 0);
  return ["good", "No records are being lost",
    (losses.length > 0 ? `None in the last ${duration(span)}; earlier losses are listed below.`
      : `Nothing has been lost since Weir started, ${duration(uptime)} ago.`) +
    (isIdle ? " No records are coming in." : "")];
}

function announce(level, headline, explanation) {
  find("#verdict").className = level;
  update(find("#headline"), headline);
  update(find("#explanation"), explanation);
  document.title = `${headline} · Weir`;
}

export const showVerdict = (overview) => announce(...judge(overview));

export function showUnreachable(error, answeredAt) {
  const cause = error.name === "Error" ? `${error.message} ` : "";
  const shown = answeredAt ? `The figures below are from ${answeredAt.toLocaleTimeString()}. ` : "";
  announce("bad", "Weir cannot be reached", `${cause}${shown}This page keeps trying.`);
}
