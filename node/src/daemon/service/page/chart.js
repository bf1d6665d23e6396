// Lines against time. A named line is labelled at its end, so that it needs no colour to be told apart.

import { clip, duration, number, svg } from "./dom.js";

const MARGIN = { top: 8, bottom: 22, left: 54 };
const LABEL_HEIGHT = 14;
const LETTER_WIDTH = 6.6;
const HUES = 4;

function linearAxis(values) {
  const [low, high] = values.reduce(([least, most], value) => [Math.min(least, value), Math.max(most, value)], [0, 0]);
  const rough = (high - low || 1) / 4;
  const step = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const [first, last] = [Math.floor(low / step), Math.max(Math.ceil(high / step - 1e-6), Math.floor(low / step) + 1)];
  const ticks = Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
  return { ticks, fraction: (value) => (value / step - first) / (last - first) };
}

function logarithmicAxis(values) {
  const exponent = (value) => Math.log10(Math.max(value, 1e-16));
  const exponents = values.map(exponent);
  const high = Math.max(0, Math.ceil(Math.max(...exponents)));
  const step = Math.max(1, Math.ceil((high - Math.min(...exponents)) / 3));
  const ticks = [3, 2, 1, 0].map((index) => 10 ** (high - index * step));
  return { ticks, fraction: (value) => 1 - (high - exponent(value)) / (3 * step) };
}

/** Moves labels apart, each as little as keeps them in order and within `height`. */
function spread(labels, height) {
  labels.sort((a, b) => a.y - b.y);
  labels.forEach((label, index) => {
    label.place = Math.max(label.y, index > 0 ? labels[index - 1].place + LABEL_HEIGHT : 0);
  });
  labels.reduceRight((limit, label) => (label.place = Math.min(label.place, limit)) - LABEL_HEIGHT, height);
}

/** Each series has `points` of a `time` in seconds and a `value`, which is null in a gap. It may have a `label`, and a `hue`. */
export function chart(series, { width, height, now, seconds, isLogarithmic, description }) {
  const values = series.flatMap((line) => line.points.map((point) => point.value)).filter((value) => value !== null);
  if (values.length === 0) return null;
  const axis = isLogarithmic ? logarithmicAxis(values) : linearAxis(values);
  const y = (value) => +(height - MARGIN.bottom - axis.fraction(value) * (height - MARGIN.top - MARGIN.bottom)).toFixed(1);
  const labels = series
    .filter((line) => line.label && line.points.at(-1).value !== null)
    .map((line) => ({ y: y(line.points.at(-1).value), text: `${clip(line.label, 12)} ${number(line.points.at(-1).value, 4)}` }));
  spread(labels, height - MARGIN.bottom);
  const right = width - 12 - LETTER_WIDTH * Math.max(0, ...labels.map((label) => [...label.text].length));
  const x = (time) => +(right - ((now - time) / seconds) * (right - MARGIN.left)).toFixed(1);
  const path = ({ points }) =>
    points.map(({ time, value }, index) => {
      const goesOn = index > 0 && points[index - 1].value !== null;
      return value === null ? "" : `${goesOn ? "L" : "M"}${x(time)} ${y(value)}${goesOn ? "" : "h-1h1"}`;
    });
  const minor = (left, top, anchor, text) => svg("text", { x: left, y: top, class: "minor", "text-anchor": anchor }, text);
  return svg(
    "svg",
    { width, height, role: "img", "aria-label": description },
    axis.ticks.map((tick) => [
      svg("line", { x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick), class: "grid" }),
      minor(MARGIN.left - 6, y(tick) + 4, "end", number(tick, 3)),
    ]),
    minor(MARGIN.left, height - 4, "start", `${duration(seconds)} ago`),
    minor(right, height - 4, "end", "now"),
    series.map((line) => svg("path", { d: path(line).join(""), class: line.hue === undefined ? "series" : `series named hue-${line.hue % HUES}` })),
    labels.map((label) => [
      svg("line", { x1: right + 1, y1: label.y, x2: right + 9, y2: label.place, class: "leader" }),
      svg("text", { x: right + 11, y: label.place + 4 }, label.text),
    ]),
  );
}
