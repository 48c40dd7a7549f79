// The members of ports that are bonds.

import { html } from "./dom.js";

const STATES = {
  active: { text: "carries traffic", tone: "good" },
  standby: { text: "stands by", tone: "good" },
  waiting: { text: "waits for its LACP partner", tone: "warn" },
  down: { text: "has no link", tone: "warn" },
};

// A sentence for each member that could not take over if another failed.
export const memberTroubles = ({ name: port, members = [] }) => members
  .filter(({ state }) => STATES[state].tone !== "good")
  .map(({ name, state }) => `Member ${name} of port ${port} ${STATES[state].text}`);

export const memberLines = ({ members = [] }) => members.map(({ name, state }) =>
  html("div", { class: `member note state ${STATES[state].tone}` }, `${name} ${STATES[state].text}`));
