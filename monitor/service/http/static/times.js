// A time is a plain number, or a timestamp that is shown in the reader's own zone. A whole date is the same everywhere.
export const SECONDS_IN = {s: 1, min: 60, h: 3600, d: 86400};
export const DAY_MS = 1000 * SECONDS_IN.d;
const TIMESTAMP = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z/g;

export const momentOf = (time) => typeof time === "number" ? time : Date.parse(time);

// A whole date is stored as midnight in UTC. So is 18:00 in Chicago, so the caller has to know which is meant.
export const isUtcMidnight = (time) => new Date(time) % DAY_MS === 0;

export function shownTime(time, isDate = false) {
  if (typeof time === "number") return `time ${time.toLocaleString("en", {maximumSignificantDigits: 8})}`;
  return isDate ? shownDay(time, true) : new Date(time).toLocaleString("en-GB", {dateStyle: "medium", timeStyle: "short"});
}

export function shownDay(time, isDate = false) {
  if (time === null) return "–";
  if (typeof time === "number") return shownTime(time);
  return new Date(time).toLocaleString("en-GB", {dateStyle: "medium", timeZone: isDate ? "UTC" : undefined});
}

// Shows one of a unit's own times, which is a whole date if the unit's readings come with dates alone.
export const unitTime = ({keepsDates}, time) => shownTime(time, keepsDates && isUtcMidnight(time));

// Returns a message of the service with its timestamps in the reader's zone.
export const withLocalTimes = (prediction, message) => message.replace(TIMESTAMP, (time) => unitTime(prediction, time));

// Returns the date that lies a span after a prediction, if its unit has timestamps.
export function dateAfter({time, time_unit, keepsDates}, span) {
  if (typeof time === "number" || span === null) return "";
  const seconds = span * SECONDS_IN[time_unit];
  const date = new Date(Date.parse(time) + Math.round(1000 * seconds));
  if (isNaN(date)) return "";
  if (keepsDates && isUtcMidnight(time)) return shownDay(date, true);
  return Math.abs(seconds) < 2 * SECONDS_IN.d ? shownTime(date) : shownDay(date);
}

// An order that does not say whether it is for a whole date is so if it is for a window that is.
export const isForWholeDay = ({all_day, planned}, windows) =>
  all_day ?? windows.some((window) => window.all_day && momentOf(window.time) === momentOf(planned));

export const plannedTime = (order, windows) => shownTime(order.planned, isForWholeDay(order, windows));

// Returns a time as an input field takes it.
export function asInput(time) {
  if (typeof time === "number") return String(time);
  return new Date(new Date(time) - 60_000 * new Date(time).getTimezoneOffset()).toISOString().slice(0, 16);
}
