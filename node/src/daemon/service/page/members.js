// The table of nodes. Those in trouble come first.

import { byName, duration, html, name, number, show } from "./dom.js";
import { icon, isWell } from "./graph.js";

const MOST_ROWS = 25;
const MOST_AMOUNTS = 6;

function amountsOf(member) {
  if (member.age_seconds === null) return html("span", { class: "note" }, "not heard from");
  const age = member.is_stale && html("span", { class: "note" }, ` (as of ${duration(member.age_seconds)} ago)`);
  if (member.amounts === null) return [html("span", { class: "note" }, "not shared"), age];
  const amounts = Object.entries(member.amounts).sort(([a], [b]) => byName(a, b));
  const first = amounts.slice(0, MOST_AMOUNTS).map(([variable, amount], index) => [index > 0 && ", ", name(variable), ` = ${number(amount)}`]);
  return [amounts.length === 0 && "none", first, amounts.length > MOST_AMOUNTS && ", …", age];
}

function drawRow(member, view) {
  return html(
    "tr",
    { "data-member": member.name },
    html("td", {}, name(member.name), member.name === view.viewer && html("span", { class: "note" }, " (this node)")),
    html("td", { class: "state" }, icon(member), member.state),
    html("td", {}, amountsOf(member), member.warnings.map((warning) => html("p", {}, html("b", {}, "Warning: "), warning))),
  );
}

export function drawMembers(view) {
  const filter = document.getElementById("filter");
  filter.hidden = view.members.length <= MOST_ROWS && filter.value === "";
  const wanted = filter.value.trim().toLowerCase();
  const rank = (member) => (isWell(member) ? 2 - Number(member.warnings.length > 0) : 0);
  const members = view.members.filter((member) => member.name.toLowerCase().includes(wanted));
  members.sort((a, b) => rank(a) - rank(b) || byName(a.name, b.name));
  const header = html("tr", {}, ["Node", "State", "Amounts"].map((title) => html("th", {}, title)));
  show(
    "members",
    html("table", {}, header, members.slice(0, MOST_ROWS).map((member) => drawRow(member, view))),
    members.length > MOST_ROWS && html("p", { class: "note" }, `And ${members.length - MOST_ROWS} more. Type a name above to find one.`),
  );
}
