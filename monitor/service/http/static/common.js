// What the views share. Names and notes come from outside, so everything goes in as text and never as markup.
export const SECONDS_IN = {s: 1, min: 60, h: 3600, d: 86400};
const ACTIONS = {replace: "■ Replace", repair: "▲ Repair", inspect: "● Inspect", none: "Nothing"};

export const $ = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return made;
}

export async function get(path, query = {}, signal = undefined) {
  const answer = await fetch(`${path}?${new URLSearchParams(query)}`, {signal});
  if (!answer.ok) throw new Error((await answer.json()).error);
  return answer.json();
}

export const explained = (error) => error instanceof TypeError ? "the service does not answer" : error.message;
export const figure = (value) => value.toLocaleString("en", Math.abs(value) >= 100 ? {maximumFractionDigits: 0} : {maximumSignificantDigits: 3});
export const percent = (chance) => chance === null ? "–" : chance < 0.001 ? "< 0.1 %" : chance > 0.999 ? "> 99.9 %" : `${(100 * chance).toFixed(1)} %`;
export const small = (text) => text ? element("small", {}, text) : null;
export const tile = ([label, value, detail]) => element("li", {}, element("b", {}, value), label, small(detail));
export const action = (name) => element("span", {className: `action ${name}`}, ACTIONS[name]);
export const unitLink = (unit, more = {}) => element("a", {href: `#unit=${encodeURIComponent(unit)}`, ...more}, unit);

// Midnight in UTC stands for a date with no time, which is the same date everywhere.
export const isDateAlone = (time) => new Date(time) % (1000 * SECONDS_IN.d) === 0;
export const momentOf = (time) => typeof time === "number" ? time : Date.parse(time);

// A time is a timestamp, which is shown in the reader's own zone, or a plain number.
export function shownTime(time, withClock = true, isDate = isDateAlone(time)) {
  if (typeof time === "number") return `time ${time.toLocaleString("en", {maximumSignificantDigits: 8})}`;
  const style = {dateStyle: "medium", timeStyle: withClock && !isDate ? "short" : undefined, timeZone: isDate ? "UTC" : undefined};
  return new Date(time).toLocaleString("en-GB", style);
}

// The date that lies a span after a prediction, if its unit has timestamps.
export function dateAfter({time, time_unit}, span) {
  if (typeof time === "number" || span === null) return "";
  const seconds = span * SECONDS_IN[time_unit], date = new Date(Date.parse(time) + Math.round(1000 * seconds));
  return isNaN(date) ? "" : shownTime(date, Math.abs(seconds) < 2 * SECONDS_IN.d, isDateAlone(date) || (isDateAlone(time) && time_unit === "d"));
}

// What a planner should know besides the advice's own reason.
export function warningsOf({prediction, is_stale}, present) {
  const {doubts = [], recommendation: {reason}, last_reading, time} = prediction;
  const warnings = doubts.filter(({message}) => !reason.includes(message)).map(({message}) => message);
  if (is_stale) warnings.unshift(last_reading === null ? "Stale: it has sent no reading yet." : `Stale: there has been no reading since ${shownTime(last_reading)}.`);
  if (isInFuture(time, present) && time !== last_reading && typeof time === "string") {
    warnings.push(`An entry is dated ${shownTime(time)}, which is in the future, and the forecast counts from then. If that is wrong, take it back.`);
  }
  return warnings;
}

const CLOCK_ERROR_MS = 10 * 60_000;
export function isInFuture(time, present, margin = 0) {
  if (typeof time === "number") return typeof present === "number" && time > present + margin;
  return momentOf(time) > Math.max(Date.now(), typeof present === "string" ? Date.parse(present) : 0) + CLOCK_ERROR_MS;
}

// A prediction in words: the life left, its interval, and the next order, each with its date.
export function describe(prediction) {
  const {status, remaining_life: life, recommendation: {due_in}, time_unit, order} = prediction;
  if (!life) return {left: status === "ok" ? "not known" : status, interval: "–", coverage: "Interval", due: due_in === 0 ? "now" : "–"};
  const shown = (value) => value === null ? `> ${figure(life.horizon)}` : figure(value);
  const quantiles = life.quantiles.toSorted((a, b) => a.probability - b.probability);
  const [low, high] = [quantiles[0], quantiles.at(-1)], hasLife = status === "ok", hasInterval = hasLife && Boolean(low);
  const from = hasInterval && dateAfter(prediction, low.life);
  return {
    left: hasLife ? `${shown(life.median)} ${time_unit}` : status.replace("_", " "),
    leftDate: hasLife ? dateAfter(prediction, life.median) : "",
    bounds: hasInterval ? [low.life, life.median, high.life] : null,
    interval: hasInterval ? `${shown(low.life)} – ${shown(high.life)} ${time_unit}` : "–",
    intervalDates: from ? `${from} to ${dateAfter(prediction, high.life) || "later"}` : "",
    coverage: low ? `${Math.round(100 * (high.probability - low.probability))} % interval` : "Interval",
    due: order && !order.at_risk && !order.needs_date && due_in ? "ordered" : due_in === null ? "–" : due_in ? `in ${figure(due_in)} ${time_unit}` : "now",
    dueDate: due_in ? dateAfter(prediction, due_in) : "",
  };
}

// On a narrow screen a table's rows become cards, and each cell shows its label.
export function cell(label, ...content) {
  const made = element("td", {}, ...content);
  if (label) made.dataset.label = label;
  return made;
}

export function table(headings, rows, whenEmpty = "None.") {
  if (!rows.length) return element("p", {className: "quiet"}, whenEmpty);
  const head = element("tr", {}, ...headings.map((heading) => element("th", {}, heading)));
  const body = rows.map((row) => element("tr", {className: row.className ?? ""}, ...row.map((content, column) => cell(headings[column], content))));
  return element("table", {className: "stacks"}, element("thead", {}, head), element("tbody", {}, ...body));
}

// Replace a part of the page, and keep the keyboard's place in it.
export function refill(place, ...children) {
  const identity = (control) => control.href ?? control.ariaLabel;
  const focused = place.contains(document.activeElement) && identity(document.activeElement);
  place.replaceChildren(...children);
  if (focused) [...place.querySelectorAll("a, button")].find((own) => identity(own) === focused)?.focus({preventScroll: true});
}

export function setOptions(select, options) {
  if (JSON.stringify([...select.options].map((option) => [option.value, option.text])) === JSON.stringify(options)) return;
  select.replaceChildren(...options.map(([value, text]) => element("option", {value}, text)));
}

// Returns what raises the risk of a unit or a part, by its hazard and by its forest, with the largest first.
export function riskFactors({hazard, learned}) {
  return [...hazard?.factors ?? [], ...learned?.factors ?? []].sort((one, other) => other.ratio - one.ratio);
}
