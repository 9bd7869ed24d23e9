// The table of units.
import {$, action, cell, describe, element, figure, get, reasonOf, received, refill, riskFactors, setOptions, small, tile, unitLink, warningsOf} from "./common.js";
import {SECONDS_IN} from "./times.js";

const PAGE_SIZE = 25, MOST_ORDERS = 3, WIDTH = 110, HEIGHT = 30;
const TOTALS = {replace: "to replace", repair: "to repair", inspect: "to inspect", ordered: "on order", doubted: "with doubts", stale: "stale"};
let offset = 0, query = {};

// The choices stand in the address, so that going back, reloading and a bookmark all keep them.
export function openListing(place) {
  query = Object.fromEntries([...$("listing").elements].map(({name}) => [name, place.get(name)]).filter(([, value]) => value));
  offset = Math.max(parseInt(place.get("offset")) || 0, 0);
  showChoices();
}

function showChoices() {
  for (const field of $("listing").elements) {
    if (field !== document.activeElement) field.value = query[field.name] ?? (field.name === "sort" ? "urgency" : "");
  }
  $("views").firstChild.hash = String(new URLSearchParams(offset ? {...query, offset} : query));
}

export function watchListing(refresh) {
  const moveTo = (first) => {
    offset = Math.max(first, 0);
    query = Object.fromEntries([...new FormData($("listing"))].filter(([, value]) => value && value !== "urgency"));
    showChoices();
    history.replaceState(null, "", $("views").firstChild.href);
    refresh();
  };
  $("listing").addEventListener("input", () => moveTo(0));
  $("listing").addEventListener("submit", (event) => event.preventDefault());
  $("earlier").addEventListener("click", () => moveTo(offset - PAGE_SIZE));
  $("later").addEventListener("click", () => moveTo(offset + PAGE_SIZE));
}

export const chosenGroup = () => query.group ?? "";

export async function loadFleet(summary) {
  const {counts, groups, verdicts} = summary;
  const form = $("listing");
  const {rows, total, never, never_total, shared_causes} = await get("page/rows", {...query, offset, limit: PAGE_SIZE});
  return () => {
    setOptions(form.elements.group, [["", "All groups"], ...groups.map((group) => [group, group])]);
    form.elements.group.parentElement.hidden = !groups.length;
    showChoices();
    $("totals").replaceChildren(...Object.entries(TOTALS).map(([name, label]) => tile([label, figure(counts[name] ?? 0)])));
    $("verdicts").replaceChildren(...verdicts.map(({model, verdict, summary: words}) =>
      element("p", {className: verdict === "not_to_be_trusted" ? "warning" : "quiet"}, `Model ${model}. ${words}`)));
    $("shared").replaceChildren(...shared_causes.map(({message}) => element("p", {className: "warning"}, message)));
    const ends = barEnds(rows);
    refill($("units"), ...rows.map((unit) => row(received(unit), ends, summary)));
    const place = total ? `${figure(offset + 1)} to ${figure(offset + rows.length)} of ${figure(total)}` : "No units";
    if ($("place").textContent !== place) $("place").textContent = place;
    $("earlier").disabled = !offset;
    $("later").disabled = offset + PAGE_SIZE >= total;
    $("never").hidden = !never_total;
    $("never").lastChild.textContent = never.join(", ") + (never_total > never.length ? `, and ${figure(never_total - never.length)} more` : "");
  };
}

function row(described, ends, summary) {
  const {prediction, is_stale, trend} = described, warnings = warningsOf(described, summary);
  const words = describe(prediction), {orders = [], anomaly, onset, recommendation: advice} = prediction;
  const reason = reasonOf(prediction, advice);
  const mark = (text, kind = "") => element("span", {className: `mark ${kind}`}, text);
  const standing = ({at_risk, needs_date}) => at_risk ? ", at risk" : needs_date ? ", needs a date" : "";
  return element("tr", {},
    cell("", unitLink(prediction.unit), small(prediction.group)),
    cell("", action(advice.action),
      small(advice.component),
      ...orders.slice(0, MOST_ORDERS).map((order) => mark(`${order.action} ordered${standing(order)}`, standing(order) && "warning")),
      anomaly?.abnormal && mark("abnormal", "warning"), is_stale && mark("stale", "warning"), warnings.some(({doubt}) => doubt) && mark("doubt", "warning"),
      prediction.running === false && mark("stopped"), onset?.probability >= 0.5 && mark("wearing")),
    cell("Life left", words.left, small(words.leftDate)),
    cell(words.coverage, words.interval, words.bounds && intervalBar(words, prediction, ends)),
    cell("Trend", trend?.points.length > 1 && trendLine(trend)),
    cell("Next order", words.due, small(words.dueDate)),
    cell("", reason, small(riskFactors(prediction)[0]?.message),
      ...warnings.filter(({text}) => !reason.includes(text)).map(({text}) => element("div", {className: "warning"}, text))));
}

// The bars of one page share a scale. Hours and days can, but cycles need their own.
const scaleOf = ({time_unit}) => time_unit in SECONDS_IN ? ["s", SECONDS_IN[time_unit]] : [time_unit, 1];

function barEnds(rows) {
  const ends = new Map();
  for (const {prediction} of rows) {
    const [name, factor] = scaleOf(prediction), longest = describe(prediction).bounds?.findLast((life) => life !== null);
    ends.set(name, Math.max(ends.get(name) ?? 0, factor * (longest ?? 0)));
  }
  return ends;
}

function intervalBar({bounds, intervalDates, coverage}, prediction, ends) {
  const [name, factor] = scaleOf(prediction);
  const [low, median, high] = bounds.map((life) => life === null ? WIDTH : WIDTH * factor * life / (ends.get(name) || 1));
  return drawing(`${coverage} ${intervalDates}`, 12,
    shape("rect", {class: "scale", y: 5, width: WIDTH, height: 2}),
    shape("rect", {class: "interval", x: low, y: 2, width: Math.max(high - low, 1), height: 8}),
    shape("rect", {class: "median", x: median - 1, width: 2, height: 12}));
}

function trendLine({signal, points, threshold}) {
  const position = (values, size) => {
    const least = Math.min(...values), range = Math.max(...values) - least || 1;
    return (value) => size * (value - least) / range;
  };
  const x = position(points.map(([age]) => age), 0.7 * WIDTH), up = position([threshold, ...points.map(([, value]) => value)], HEIGHT);
  const path = (kind, own) => shape("polyline", {class: kind, points: own.map(([age, value]) => `${x(age)},${HEIGHT - up(value)}`).join(" ")});
  return drawing(`${signal} in this life, and its threshold`, HEIGHT,
    path("threshold", [[points[0][0], threshold], [points.at(-1)[0], threshold]]), path("trend", points));
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const drawing = (title, height, ...parts) => shape("svg", {width: WIDTH, height, role: "img"}, shape("title", {}, title), ...parts);
