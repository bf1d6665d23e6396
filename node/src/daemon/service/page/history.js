// The amounts and the residual over the last minutes. The page keeps them, since the daemon asks nobody while nobody looks.

import { chart } from "./chart.js";
import { byName, count, number, show, widthOf } from "./dom.js";

// The charts' span grows through these, in seconds.
const SPANS = [30, 60, 120, 300];
// A longer pause between two looks is drawn as a gap.
const GAP_SECONDS = 5;
const MOST_LINES = 256;
// With more variables than this, only a few of different sizes are named.
const MOST_NAMED = 14;
const NAMED_IN_A_CROWD = 4;

const moments = [];

/** Under multicast every node has a copy of every variable. Otherwise those who value one agree on it. */
function copiesOf(members, isMulticast) {
  const copies = new Map();
  for (const member of members) {
    for (const [variable, value] of Object.entries(member.amounts ?? {})) {
      const key = JSON.stringify(isMulticast ? [variable, member.name] : [variable]);
      if (copies.size < MOST_LINES) copies.set(key, { variable, value });
    }
  }
  return copies;
}

function largestDisagreement(copies) {
  const gaps = [...Map.groupBy(copies.values(), (copy) => copy.variable).values()]
    .filter((group) => group.length > 1)
    .map((group) => group.map((copy) => copy.value))
    .map((values) => Math.max(...values) - Math.min(...values));
  return gaps.length > 0 ? Math.max(...gaps) : null;
}

export function remember(view, time) {
  const present = view.members.filter((member) => !member.is_stale);
  const isMulticast = present.some((member) => member.method === "multicast");
  const copies = copiesOf(present, isMulticast);
  const residuals = present.map((member) => member.residual).filter((residual) => residual !== null);
  const residual = isMulticast ? largestDisagreement(copies) : residuals.length > 0 ? Math.max(...residuals) : null;
  if (time - moments.at(-1)?.time > GAP_SECONDS) moments.push({ time, copies: new Map(), residual: null });
  moments.push({ time, copies, residual, isMulticast });
  while (time - moments[0].time > SPANS.at(-1)) moments.shift();
}

function variablesToName(copies) {
  const sizes = new Map([...copies.values()].map((copy) => [copy.variable, copy.value]));
  const variables = [...sizes.keys()].sort(byName);
  if (variables.length <= MOST_NAMED) return variables;
  variables.sort((a, b) => (number(sizes.get(a)) === number(sizes.get(b)) ? 0 : sizes.get(a) - sizes.get(b)));
  const step = (variables.length - 1) / (NAMED_IN_A_CROWD - 1);
  return Array.from({ length: NAMED_IN_A_CROWD }, (_, index) => variables[Math.round(index * step)]);
}

function amountSeries() {
  const newest = moments.at(-1).copies;
  const named = variablesToName(newest);
  const unlabelled = new Set(named);
  const variables = new Map(moments.flatMap((moment) => [...moment.copies].map(([key, copy]) => [key, copy.variable])));
  return [...variables].map(([key, variable]) => ({
    points: moments.map(({ time, copies }) => ({ time, value: copies.get(key)?.value ?? null })),
    hue: named.includes(variable) ? named.indexOf(variable) : undefined,
    label: newest.has(key) && unlabelled.delete(variable) && variable,
  }));
}

function amountsNote(view, isMulticast) {
  const discreet = view.members.filter((member) => !member.is_stale && member.amounts === null).length;
  return [
    isMulticast ? "Each node's estimate of each variable. A variable's lines close in as the nodes agree." : "What the nodes publish, since this page was opened.",
    discreet > 0 && ` Not shown: ${count(discreet, "node")} without share_amounts = true.`,
  ];
}

function solveNote(view, { residual, isMulticast }) {
  const present = view.members.filter((member) => !member.is_stale && member.state !== "waiting");
  if (present.length === 0) return "No solve has begun.";
  const round = Math.max(...present.map((member) => member.round));
  const isSolving = present.some((member) => member.state === "solving");
  const progress = isSolving ? `Solving with ${present[0].method}, in round ${round}.` : `The last solve took ${count(round, "round")} of ${present[0].method}.`;
  if (residual === null) return progress;
  const measure = isMulticast ? "The largest gap between two nodes' estimates" : "Its residual, the relative error that is left,";
  return `${progress} ${measure} is ${number(residual, 2)}.`;
}

export function drawHistory(view) {
  const newest = moments.at(-1);
  const seconds = SPANS.find((span) => span >= newest.time - moments[0].time);
  const frame = { width: widthOf("amounts"), now: newest.time, seconds };
  const residuals = { points: moments.map(({ time, residual }) => ({ time, value: residual })), hue: 0 };
  show("amounts-note", amountsNote(view, newest.isMulticast));
  show("amounts", chart(amountSeries(), { ...frame, height: 230, description: "Amounts against time" }));
  show("solve-note", solveNote(view, newest));
  show("residual", chart([residuals], { ...frame, height: 100, isLogarithmic: true, description: "The residual against time" }));
}
