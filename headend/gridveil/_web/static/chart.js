// An estimate over time, with its band. Rounds that are missing stay gaps.

import { empty, html, svg } from "./dom.js";
import { figure, time, withBand } from "./format.js";

const HEIGHT = 170;
const MARGIN = { left: 46, right: 20, top: 8, bottom: 22 };
const TIME_STEPS_S = [60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 345600];

const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.max(0, Math.floor(high / step) - first + 1) },
    (_, index) => (first + index) * step + 0,
  );
}

function valueTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  return multiples(power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 5), low, high);
}

// On round local times, by the zone's offset at each.
function timeTicks(first, last, most, timezone) {
  const step = TIME_STEPS_S.find((each) => (last - first) / each <= most) ?? TIME_STEPS_S.at(-1);
  const offset = (at) => Date.parse(`${time(at, timezone).replace(" ", "T")}Z`) / 1000 - 60 * Math.floor(at / 60);
  return multiples(step, first + offset(first), last + offset(last)).map(
    (local) => local - offset(local - offset(first)),
  );
}

function unbroken(points, interval_s) {
  const runs = [];
  points.forEach((point, index) => {
    if (!index || point.at - points[index - 1].at > interval_s) runs.push([]);
    runs.at(-1).push(point);
  });
  // A lone round is drawn as wide as its interval.
  return runs.map((run) =>
    run.length > 1 ? run : [-0.5, 0.5].map((side) => ({ ...run[0], at: run[0].at + side * interval_s })),
  );
}

function axes({ first, last, low, high, x, y }, width, timezone) {
  const across = valueTicks(low, high).flatMap((value) => [
    svg("line", { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(value), y2: y(value), class: "grid" }),
    svg("text", { x: MARGIN.left - 6, y: y(value) + 4, "text-anchor": "end" }, figure(value)),
  ]);
  const along = timeTicks(first, last, width / 90, timezone).map((at) => {
    const [day, clock] = time(at, timezone).split(" ");
    return svg("text", { x: x(at), y: HEIGHT - 5, "text-anchor": "middle" }, clock === "00:00" ? day.slice(5) : clock);
  });
  return [...across, ...along];
}

function frame(points, rating, interval_s, width) {
  const [first, last] = [points[0].at - interval_s / 2, points.at(-1).at + interval_s / 2];
  const lowest = Math.min(0, ...points.map((point) => point.low));
  const highest = Math.max(0, ...points.map((point) => point.high));
  // A rating far above the current would flatten the curve.
  const limits = rating ? [rating, -rating].filter((limit) => 2 * lowest <= limit && limit <= 2 * highest) : [];
  const [low, top] = [Math.min(lowest, ...limits), Math.max(highest, ...limits)];
  const high = top + 0.1 * (top - low || 10);
  const x = scale(first, last, MARGIN.left, width - MARGIN.right);
  return { first, last, low, high, limits, x, y: scale(low, high, HEIGHT - MARGIN.bottom, MARGIN.top) };
}

export function chart({ title, points, rating, unit, timezone, interval_s, width }) {
  const heading = html(
    "h3",
    {},
    `${title}, ${unit}`,
    rating ? html("span", { class: "quiet" }, ` (rated ${figure(rating)})`) : null,
  );
  if (!points.length) return [heading, empty("No estimates yet.")];
  const area = frame(points, rating, interval_s, width);
  const { x, y } = area;
  const trace = (run, key) => run.map((point) => `${x(point.at).toFixed(1)},${y(point[key]).toFixed(1)}`);
  const cursor = svg("line", { y1: MARGIN.top, y2: HEIGHT - MARGIN.bottom, class: "cursor" });
  const plot = svg(
    "svg",
    { width, height: HEIGHT, role: "img", "aria-label": `${title} over time` },
    axes(area, width, timezone),
    unbroken(points, interval_s).flatMap((run) => [
      svg("polygon", { points: [...trace(run, "high"), ...trace(run, "low").reverse()].join(" "), class: "band" }),
      svg("polyline", { points: trace(run, "estimate").join(" "), class: "estimate" }),
    ]),
    points
      .filter(({ sum }) => sum !== null && area.low <= sum && sum <= area.high)
      .map((point) => svg("circle", { cx: x(point.at), cy: y(point.sum), r: 1.5, class: "sum" })),
    area.limits.map((limit) =>
      svg("line", { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(limit), y2: y(limit), class: "rating" }),
    ),
    cursor,
  );
  const reading = html("span", { class: "reading" });
  const read = (point) => {
    reading.textContent = `${time(point.at, timezone)}: ${withBand(point, unit)}`;
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, x(point.at));
  };
  const follow = (event) => {
    const distance = (point) => Math.abs(x(point.at) - (event.clientX - plot.getBoundingClientRect().left));
    read(points.reduce((one, other) => (distance(other) < distance(one) ? other : one)));
  };
  plot.addEventListener("pointermove", follow);
  plot.addEventListener("pointerdown", follow);
  plot.addEventListener("mouseleave", () => read(points.at(-1)));
  read(points.at(-1));
  return [html("div", { class: "bar" }, heading, reading), plot];
}
