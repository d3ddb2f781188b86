// Figures and times as the page words them.

export const UNKNOWN = "–";

export function figure(value) {
  if (value === null) return UNKNOWN;
  return value.toLocaleString(
    "en",
    Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
}

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const share = (part, whole) => `${part.toLocaleString("en")} of ${whole.toLocaleString("en")}`;
// Down, so that 100% is shown only where the colour says over.
export const percent = (ratio) => (ratio === null ? UNKNOWN : `${Math.floor(100 * ratio + 1e-9)}%`);

// Both to the band's second digit: more would claim a precision that is not there.
export function withBand({ estimate, high }, unit) {
  const digits = Math.min(4, Math.max(0, 1 - Math.floor(Math.log10(high - estimate))));
  return `${estimate.toFixed(digits)} ± ${(high - estimate).toFixed(digits)} ${unit}`;
}

export function level(loading) {
  if (loading === null) return "unknown";
  return loading >= 1 ? "over" : loading >= 0.7 ? "heavy" : "light";
}

const clocks = new Map();

// Swedish order is ISO's: 2026-01-31 12:00.
export function time(seconds, timeZone = "UTC") {
  if (!clocks.has(timeZone)) {
    clocks.set(timeZone, new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "short" }));
  }
  return clocks.get(timeZone).format(1000 * seconds);
}

export const link = (feeder, drop) => `#${new URLSearchParams(drop === undefined ? { feeder } : { feeder, drop })}`;
