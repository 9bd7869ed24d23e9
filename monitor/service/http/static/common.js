// What the views share. Names and notes come from outside, so everything goes in as text and never as markup.
import {dateAfter, isUtcMidnight, momentOf, shownDay, unitTime, withLocalTimes} from "./times.js";

const ACTIONS = {replace: "■ Replace", repair: "▲ Repair", inspect: "● Inspect", none: "Nothing"};

const SHORT_CELL = 18;
export const CLOCK_ERROR_MS = 10 * 60_000;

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
export const buttons = (...controls) => element("span", {className: "buttons"}, ...controls);
export const small = (text) => text ? element("small", {}, text) : null;
export const tile = ([label, value, detail]) => element("li", {}, element("b", {}, value), label, small(detail));
export const action = (name) => element("span", {className: `action ${name}`}, ACTIONS[name]);
export const unitLink = (unit, more = {}) => element("a", {href: `#unit=${encodeURIComponent(unit)}`, ...more}, unit);

// Returns a unit as the service describes it, with its prediction marked if its times are whole dates.
export const received = (unit) => ({...unit, prediction: {...unit.prediction, keepsDates: unit.keeps_dates}});

// Returns the reason for some advice, for a place that already shows the advised work.
export const reasonOf = (prediction, {reason}) => withLocalTimes(prediction, reason).replace(/^(Replace|Repair) it now\. /, "");

// Returns what a planner should know of one unit, each with its doubt if it has one.
export function warningsOf({prediction, is_stale}, {present, doubts_of_models}) {
  const {doubts = [], last_reading, time} = prediction;
  const warnings = doubts.filter(({kind}) => !doubts_of_models.includes(kind))
    .map((doubt) => ({doubt, text: withLocalTimes(prediction, doubt.message)}));
  if (is_stale) {
    const since = last_reading === null ? "it has sent no reading yet" : `there has been no reading since ${unitTime(prediction, last_reading)}`;
    warnings.unshift({text: `Stale: ${since}.`});
  }
  if (typeof time === "string" && time !== last_reading && typeof present === "string" && momentOf(time) > momentOf(present) + CLOCK_ERROR_MS) {
    warnings.push({text: `An entry is dated ${unitTime(prediction, time)}, which is in the future, and the forecast counts from then. If that is wrong, take it back.`});
  }
  return warnings;
}

// A prediction in words: the life left, its interval, and the next order, each with its date.
export function describe(prediction) {
  const {status, remaining_life: life, recommendation: {due_in}, time_unit, order} = prediction;
  if (!life) return {left: status === "ok" ? "not known" : status, interval: "–", coverage: "Interval", due: due_in === 0 ? "now" : "–"};
  const shown = (value) => value === null ? `> ${figure(life.horizon)}` : figure(value);
  const isUnread = prediction.doubts.some(({kind}) => kind === "unread");
  const quantiles = life.quantiles.toSorted((a, b) => a.probability - b.probability);
  const [low, high] = [quantiles[0], quantiles.at(-1)], hasLife = status === "ok", hasInterval = hasLife && Boolean(low);
  const isOrdered = order && !order.at_risk && !order.needs_date && due_in;
  const from = hasInterval && dateAfter(prediction, low.life);
  return {
    left: hasLife ? `${shown(life.median)} ${time_unit}` : isUnread && status !== "failed" ? "not known" : status.replace("_", " "),
    leftDate: hasLife ? dateAfter(prediction, life.median) : "",
    bounds: hasInterval ? [low.life, life.median, high.life] : null,
    interval: hasInterval ? `${shown(low.life)} – ${shown(high.life)} ${time_unit}` : "–",
    intervalDates: from ? `${from} to ${dateAfter(prediction, high.life) || "later"}` : "",
    coverage: low ? `${Math.round(100 * (high.probability - low.probability))} % interval` : "Interval",
    due: isOrdered ? "ordered" : due_in === null ? "–" : due_in ? `in ${figure(due_in)} ${time_unit}` : "now",
    dueDate: isOrdered ? shownDay(order.planned, order.all_day ?? isUtcMidnight(order.planned)) : due_in ? dateAfter(prediction, due_in) : "",
  };
}

// On a narrow screen a table's rows become cards, and each cell shows its label.
export function cell(label, ...content) {
  const made = element("td", {}, ...content);
  if (content.length === 1 && typeof content[0] === "string" && content[0].length <= SHORT_CELL) made.className = "short";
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
