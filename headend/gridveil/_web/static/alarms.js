// A list of alarms.

import { draw, empty, html, table } from "./dom.js";
import { link, time } from "./format.js";

export const SHOWN = 20;

// Without a time zone they are the fleet's, and name their feeders.
export function drawAlarms(id, alarms, timeZone) {
  draw(id, [alarms, timeZone], () => {
    if (!alarms.length) return empty("None.");
    const rows = alarms.map((alarm) => [
      html("span", { class: `badge ${alarm.cleared === null ? "over" : "unknown"}` }, alarm.kind),
      timeZone ? alarm.subject : html("a", { href: link(alarm.feeder) }, alarm.feeder),
      time(alarm.raised, timeZone),
      alarm.cleared === null ? "active" : time(alarm.cleared, timeZone),
      alarm.message,
    ]);
    const headings = ["Kind", timeZone ? "Where" : "Feeder", timeZone ? "Raised" : "Raised, UTC", "Cleared", "Message"];
    const more = alarms.length === SHOWN ? [html("p", { class: "quiet" }, `Only the first ${SHOWN} are shown.`)] : [];
    return [table(headings, rows), ...more];
  });
}
