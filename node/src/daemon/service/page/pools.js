// Each pool as a bar, divided among its users.

import { byName, count, html, name, number, show, widthOf } from "./dom.js";

const MOST_POOLS = 12;
const MOST_PROVIDERS = 4;
// Beyond this many users, the smallest are drawn as one part.
const MOST_PARTS = 24;
// A part narrower than this many pixels has its label in a tooltip.
const LABEL_WIDTH = 38;
// Less of a pool than this is rounding.
const NEGLIGIBLE = 1e-6;

function partsOf(pool) {
  const users = Object.entries(pool.users).map(([label, amount]) => ({ label, amount, kind: "user" }));
  users.sort((a, b) => number(b.amount) === number(a.amount) ? byName(a.label, b.label) : b.amount - a.amount);
  const rest = users.length > MOST_PARTS ? users.splice(MOST_PARTS - 1) : [];
  const parts = [
    ...users.sort((a, b) => byName(a.label, b.label)),
    { label: `${rest.length} smaller users`, amount: rest.reduce((sum, user) => sum + user.amount, 0), kind: "rest" },
    { label: "users who do not show theirs", amount: pool.undisclosed_use, kind: "undisclosed" },
    { label: "held", amount: pool.held, kind: "held" },
    { label: "free", amount: (pool.supply ?? 0) - pool.use - pool.held, kind: "free" },
  ];
  const whole = Math.max(pool.supply ?? 0, pool.use + pool.held);
  return parts.filter((part) => part.amount > NEGLIGIBLE * whole).map((part) => ({ ...part, share: part.amount / whole }));
}

function drawPart({ label, amount, kind, share }, width) {
  const hasRoom = share * width >= LABEL_WIDTH;
  const attributes = { class: `part ${kind}`, title: `${label}: ${number(amount)}` };
  const part = html("div", attributes, hasRoom && [name(label), html("span", {}, number(amount, 4))]);
  part.style.flex = `${share.toFixed(5)} 0 0`;
  return part;
}

function providersOf(pool) {
  const providers = Object.entries(pool.providers).sort(([a], [b]) => byName(a, b));
  if (providers.length === 0) return "No provider is in reach";
  if (providers.length > MOST_PROVIDERS) return `Provided by ${count(providers.length, "node")}`;
  const each = providers.map(([provider, supply], index) => [
    index > 0 && ", ",
    name(provider),
    providers.length > 1 && supply !== null && ` (${number(supply)})`,
  ]);
  return ["Provided by ", each];
}

function drawPool(pool, width) {
  const supply = pool.supply === null ? "" : ` of ${number(pool.supply)}`;
  const held = pool.held > NEGLIGIBLE * (pool.supply ?? pool.use) && `, ${number(pool.held)} held for nodes out of reach`;
  const price = pool.price !== null && ` Price ${number(pool.price, 3)}: the utility that one more unit would bring.`;
  return html(
    "div",
    { class: "pool", "data-pool": pool.name },
    html("p", {}, html("b", {}, name(pool.name)), `: ${number(pool.use)}${supply} in use`, held),
    html("div", { class: "bar" }, partsOf(pool).map((part) => drawPart(part, width))),
    html("p", { class: "note" }, providersOf(pool), ".", price),
  );
}

export function drawPools(view) {
  document.getElementById("pools-section").hidden = view.pools.length === 0;
  const more = view.pools.length - MOST_POOLS;
  show(
    "pools",
    view.pools.slice(0, MOST_POOLS).map((pool) => drawPool(pool, widthOf("pools"))),
    more > 0 && html("p", { class: "note" }, `And ${more} more, which mdo-node status --network lists.`),
  );
}
