// The table of quotas and limiters, summed over the nodes that show them.

import { byName, count, html, name, number, show } from "./dom.js";

const COLUMNS = [
  ["Tokens a second", "rate"],
  ["Granted", "taken"],
  ["Refused", "refused"],
  ["Borrowed", "borrowed"],
  ["Requests waiting", "waiting"],
];

function drawRow([title, parts]) {
  const sum = (field) => parts.reduce((total, part) => total + part[field], 0);
  return html(
    "tr",
    { "data-limiter": title },
    html("td", {}, name(title), html("span", { class: "note" }, ` at ${count(parts.length, "node")}`)),
    COLUMNS.map(([, field]) => html("td", {}, number(sum(field), 7))),
  );
}

export function drawTokens(view) {
  const byTitle = new Map();
  for (const member of view.members.filter((member) => !member.is_stale)) {
    for (const [title, limiter] of Object.entries(member.limiters)) byTitle.set(title, [...(byTitle.get(title) ?? []), limiter]);
  }
  document.getElementById("tokens-section").hidden = byTitle.size === 0;
  const header = html("tr", {}, html("th", {}, "Name"), COLUMNS.map(([title]) => html("th", {}, title)));
  show("tokens", html("table", {}, header, [...byTitle].sort(([a], [b]) => byName(a, b)).map(drawRow)));
}
