// One feeder.

import { drawAlarms, SHOWN } from "./alarms.js";
import { get, url } from "./api.js";
import { chart } from "./chart.js";
import { byId, draw, empty, html, table, tiles } from "./dom.js";
import { figure, level, percent, share, time, UNKNOWN } from "./format.js";
import { tree } from "./tree.js";

const MAX_ROUNDS = 5000;

let fetched = {}; // the last history, which changes only with a new round

export function onChange(refresh) {
  byId("span").addEventListener("change", refresh);
  byId("tree").addEventListener("click", (event) => {
    if (event.target.closest("a")) byId("history").scrollIntoView({ block: "nearest", behavior: "smooth" });
  });
}

async function history(feeder, drop) {
  if (feeder.round === null) return [];
  const from = Math.max(0, feeder.round - Number(byId("span").value));
  const parameters = { feeder: feeder.name, drop: drop.name, from, to: feeder.round, limit: MAX_ROUNDS };
  const key = JSON.stringify(parameters);
  if (fetched.key !== key) fetched = { key, ...(await get("history", parameters)) };
  return fetched.rounds;
}

export async function load(name, dropName) {
  const [feeder, { alarms }] = await Promise.all([
    get("feeder", { feeder: name }),
    get("alarms", { feeder: name, limit: SHOWN }),
  ]);
  const drop = feeder.drops.find((each) => each.name === dropName) ?? feeder.drops[0];
  return { feeder, alarms, drop, rounds: await history(feeder, drop) };
}

function drawTiles(feeder) {
  const { unit, substation, loading, round } = feeder;
  const terms = feeder.drops.map((drop) => drop.privacy).filter(Boolean);
  const most = terms.reduce((one, other) => (other.spent_day > one.spent_day ? other : one), terms[0]);
  const fit = feeder.chi2 === null ? "no check of the fit" : `fit: χ² ${feeder.chi2.toFixed(1)} on ${feeder.dof}`;
  const isUnrated = feeder.drops.every((drop) => drop.rating === null);
  tiles("feeder-tiles", [
    ["Substation", substation === null ? "no value" : `${figure(substation)} ${unit}`, fit],
    ["Worst line", percent(loading), isUnrated ? "no line has a rating" : "of its rating", level(loading)],
    ["Meters online", round === null ? UNKNOWN : share(feeder.online, feeder.meters), "in the latest round"],
    [
      "Privacy spent",
      most ? `ε ${figure(most.spent_day)}` : UNKNOWN,
      most ? `in 24 h; budget ${figure(most.daily_budget)}` : "no meters",
    ],
    ["Alarms", String(feeder.alarms), "active", feeder.alarms ? "over" : null],
  ]);
}

function away(drop) {
  const entries = Object.entries(drop.away);
  if (!entries.length) return "none";
  const items = entries.map(([meter, reason]) => html("li", {}, `${meter}: ${reason}`));
  return html("details", {}, html("summary", {}, `${entries.length} away`), html("ul", {}, items));
}

function groupRow(drop, feeder) {
  const { epsilon, spent_day, daily_budget, spent_total } = drop.privacy;
  return [
    drop.name,
    feeder.round === null ? UNKNOWN : share(drop.online, drop.meters),
    away(drop),
    drop.rejected ? "rejected as absurd" : drop.sum === null ? "none" : `${figure(drop.sum)} ${feeder.unit}`,
    figure(epsilon),
    [html("meter", { max: daily_budget, value: spent_day }), ` ${figure(spent_day)} of ${figure(daily_budget)}`],
    figure(spent_total),
  ];
}

function drawGroups(feeder) {
  const groups = feeder.drops.filter((drop) => drop.privacy);
  const headings = ["Drop", "Online", "Away", "Latest noisy sum", "ε per report", "Spent in 24 h", "Spent in all"];
  draw("groups", [feeder.name, feeder.round, groups], () =>
    groups.length
      ? table(
          headings,
          groups.map((drop) => groupRow(drop, feeder)),
        )
      : empty("This feeder has no meters."),
  );
}

function drawHistory(feeder, drop, rounds) {
  byId("drop-name").textContent = drop.name;
  for (const [kind, title, rating] of [
    ["load", "Load at the drop", null],
    ["line", "Line that feeds it", drop.rating],
  ]) {
    const points = rounds.map((round) => ({
      ...round[kind],
      at: round.round,
      sum: kind === "load" && !round.rejected ? round.sum : null,
    }));
    const { unit, timezone, interval_s } = feeder;
    draw(
      `${kind}-chart`,
      { title, points, rating, unit, timezone, interval_s, width: byId(`${kind}-chart`).clientWidth },
      chart,
    );
  }
}

function verdict(feeder) {
  if (feeder.state === "empty") {
    return { state: "Waiting", notices: ["No estimate yet. The first comes soon after an interval ends."] };
  }
  if (feeder.state === "live") return { state: null, notices: [] };
  const since = `${time(feeder.round, feeder.timezone)} (${feeder.timezone})`;
  return { state: "Stale", notices: [`These figures are not live. The latest estimate is for ${since}.`] };
}

export function show({ feeder, alarms, drop, rounds }) {
  const { name, round, timezone, drops, unit } = feeder;
  document.title = `${name} – Gridveil`;
  byId("feeder-name").textContent = name;
  const replay = feeder.clock === "replay" ? " Replay: times are recorded or simulated." : "";
  byId("feeder-round").textContent =
    round === null ? "" : `Round of ${time(round, timezone)} (${timezone}), estimated by ${feeder.estimator}.${replay}`;
  Object.assign(byId("download"), { href: url("estimates.csv", { feeder: name }), hidden: round === null });
  drawTiles(feeder);
  draw("tree", { name, drops, unit, selected: drop.name }, tree);
  drawHistory(feeder, drop, rounds);
  drawAlarms("alarms", alarms, timezone);
  drawGroups(feeder);
  return verdict(feeder);
}
