import { memberTroubles } from "./bonds.js";
import { showCharts } from "./charts.js";
import { ask, find, update } from "./dom.js";
import { markTemplatesStale, refreshExporters } from "./exporters.js";
import { duration } from "./format.js";
import { showGraph } from "./graph.js";
import { showCores, showLosses, showOutputs, showTables } from "./panels.js";
import { showRoutes } from "./routes.js";
import { showUnreachable, showVerdict } from "./verdict.js";

const PERIOD = 1000;

let latest = null;
let answeredAt = null;

// Puts the worst loss first, and marks the nodes that are losing, down or degraded.
function assess(overview) {
  const isCurrent = (loss) => loss.last_minute > 0;
  overview.losses.sort((a, b) => isCurrent(b) - isCurrent(a) ||
    (isCurrent(a) ? b.counts_records - a.counts_records || b.last_minute - a.last_minute : a.age - b.age));
  const losing = new Set(overview.losses.filter(isCurrent).map(({ path }) => path.slice(0, 2).join(".")));
  for (const node of overview.nodes) {
    const isWeak = node.is_up === false || memberTroubles(node).length > 0;
    node.trouble = losing.has(node.id) ? "bad" : isWeak ? "warn" : undefined;
  }
  return overview;
}

function show() {
  if (latest === null) return;
  find("main").hidden = false;
  update(find("#instance"), `${latest.host} · version ${latest.version} · up ${duration(latest.uptime)}`);
  for (const showPart of [showCharts, showCores, showLosses, showGraph, showOutputs, showTables, showRoutes]) {
    showPart(latest);
  }
}

async function refresh() {
  try {
    const [overview] = await Promise.all([ask("overview"), refreshExporters()]);
    latest = assess(overview);
  } catch (error) {
    document.body.classList.add("stale");
    showUnreachable(error, answeredAt);
    markTemplatesStale("Weir cannot be reached");
    return;
  } finally {
    setTimeout(refresh, PERIOD);
  }
  answeredAt = new Date();
  document.body.classList.remove("stale");
  showVerdict(latest);
  show();
}

addEventListener("resize", show);
refresh();
