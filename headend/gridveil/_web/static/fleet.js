// All feeders, worst first.

import { drawAlarms, SHOWN } from "./alarms.js";
import { get } from "./api.js";
import { byId, draw, empty, html, table, tiles } from "./dom.js";
import { count, level, link, percent, share, time, UNKNOWN } from "./format.js";

const PAGE = 25;
const STATES = { live: "live", stale: "stale", empty: "no estimate yet" };

let offset = 0;

export function onChange(refresh) {
  const moveTo = (where) => {
    offset = Math.max(0, where);
    refresh();
  };
  byId("search").addEventListener("input", () => moveTo(0));
  byId("previous").addEventListener("click", () => moveTo(offset - PAGE));
  byId("next").addEventListener("click", () => moveTo(offset + PAGE));
}

export async function load() {
  const search = byId("search").value.trim();
  const [found, { alarms }] = await Promise.all([
    get("feeders", { search, offset, limit: PAGE }),
    get("alarms", { limit: SHOWN }),
  ]);
  return { ...found, alarms, search };
}

function row(feeder) {
  const isLive = feeder.state === "live";
  return [
    html("a", { href: link(feeder.name) }, feeder.name),
    html("span", { class: `badge ${level(isLive ? feeder.loading : null)}` }, percent(feeder.loading)),
    feeder.alarms ? html("span", { class: "badge over" }, count(feeder.alarms, "alarm")) : "none",
    isLive ? share(feeder.online, feeder.meters) : UNKNOWN,
    feeder.round === null ? UNKNOWN : time(feeder.round),
    isLive ? STATES.live : html("span", { class: "badge heavy" }, STATES[feeder.state]),
  ];
}

export function show({ total, feeders, alarms, search }, status) {
  const { live, stale, empty: waiting } = status.feeders;
  document.title = "Gridveil";
  tiles("fleet-tiles", [
    ["Feeders live", share(live, live + stale + waiting), `${stale} stale, ${waiting} with no estimate`],
    ["Worst line", percent(status.loading), "of its rating, on live feeders", level(status.loading)],
    ["Meters online", share(status.online, status.meters), "on live feeders"],
    ["Alarms", status.alarms.toLocaleString("en"), "active", status.alarms ? "over" : null],
  ]);
  draw("feeder-list", [feeders, search], () => {
    if (!feeders.length) return empty(search ? `No feeder's name holds “${search}”.` : "No feeders to show.");
    return table(["Feeder", "Worst line", "Alarms", "Meters online", "Latest round, UTC", "State"], feeders.map(row));
  });
  byId("range").textContent = feeders.length ? `${offset + 1} to ${share(offset + feeders.length, total)}` : "";
  byId("previous").disabled = offset === 0;
  byId("next").disabled = offset + PAGE >= total;
  drawAlarms("fleet-alarms", alarms);
  return { state: live ? null : stale ? "Stale" : "Waiting", notices: [] };
}
