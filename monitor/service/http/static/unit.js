// One unit: its forecast, its orders, its charts and its events.
import {clearCharts, darkTheme, drawCharts} from "./charts.js";
import {$, action, describe, element, explained, figure, get, percent, refill, riskFactors, shownTime, small, table, tile, warningsOf} from "./common.js";
import {openForm, orderButtons, prepareForm, takeBackButton, watchForm} from "./entries.js";

const EVENTS_AT_ONCE = 25;
const EVENT_NAMES = {
  reading: "Reading", environment: "Conditions", repair: "Repaired", failure: "Failed", install: "Installed", alarm: "Alarm",
  sensor_change: "Sensor changed", order: "Ordered", cancel: "Order cancelled", inspection: "Inspected", retract: "Taken back",
};
const CALL_STATES = {inspected: ", and inspected", confirmed: ", and a fault was found"};
let shown, figures, chartsAsked, isDrawing, eventOffset;

export function openUnit(unit) {
  shown = figures = chartsAsked = null;
  eventOffset = 0;
  $("name").textContent = unit ?? "";
  for (const id of ["advice", "doubts", "when", "facts", "saved", "events", "chart-trouble"]) $(id).replaceChildren();
  for (const id of ["orders", "parts", "abnormal"]) $(id).hidden = true;
  for (const part of $("what-if").querySelectorAll("form, p")) part.replaceChildren();
  clearCharts($("charts"));
  openForm();
}

export async function loadUnit({present}, unit) {
  const paging = {offset: eventOffset, limit: EVENTS_AT_ONCE, routine: $("routine").checked ? "1" : ""};
  const [details, listed] = await Promise.all([get("page/charts", {unit}), get("page/events", {unit, ...paging})]);
  return () => {
    shown = details;
    showForecast(details, present);
    showParts(details.prediction);
    showAnomaly(details.prediction);
    showOrders(details.prediction);
    showEvents(listed);
    prepareForm(details, present);
    prepareWhatIf(details);
    updateCharts();
  };
}

export function watchUnit(refresh) {
  const moveTo = (first) => { eventOffset = Math.max(first, 0); refresh(); };
  watchForm(refresh);
  $("routine").addEventListener("change", () => moveTo(0));
  $("newer").addEventListener("click", () => moveTo(eventOffset - EVENTS_AT_ONCE));
  $("older").addEventListener("click", () => moveTo(eventOffset + EVENTS_AT_ONCE));
  $("what-if").addEventListener("submit", (submission) => { submission.preventDefault(); whatIf(submission.target); });
  darkTheme.addEventListener("change", () => figures && drawCharts($("charts"), figures, () => figures));
}

// A long history takes a while, so the charts come after the rest, and one request at a time.
async function updateCharts() {
  const {unit, sequence, fit, time} = shown?.prediction ?? {}, version = JSON.stringify([unit, sequence, fit, time]);
  if (!shown || isDrawing || version === chartsAsked) return;
  [chartsAsked, isDrawing] = [version, true];
  const isStillWanted = () => shown?.prediction.unit === unit;
  try {
    const history = await get("page/history", {unit});
    if (isStillWanted()) await drawCharts($("charts"), figures = history.figures, isStillWanted);
    $("chart-trouble").replaceChildren();
  } catch (error) {
    const again = element("button", {onclick: () => { chartsAsked = null; updateCharts(); }}, "Try again");
    if (isStillWanted()) $("chart-trouble").replaceChildren(`No charts: ${explained(error)}. `, again);
  }
  isDrawing = false;
  updateCharts();
}

function showForecast(details, present) {
  const {prediction} = details, words = describe(prediction);
  const {recommendation: advice, environment: {state}, time_unit, onset, hazard, last_reading, remaining_life: life} = prediction;
  $("advice").replaceChildren("Order now: ", action(advice.action), ". ", advice.reason, ...riskFactors(prediction).map(({message}) => small(message)));
  $("doubts").replaceChildren(...[...details.shared_causes.map(({message}) => message), ...warningsOf(details, present)].map((text) => element("li", {}, text)));
  const read = last_reading === null || last_reading === prediction.time ? "" : ` Last read: ${shownTime(last_reading)}.`;
  $("when").textContent = `${prediction.group ? `${prediction.group}. ` : ""}As of ${shownTime(prediction.time)}, after ` +
    `${figure(prediction.sequence)} event${prediction.sequence === 1 ? "" : "s"}.${read} Model: ${prediction.model}, fit ${prediction.fit}.`;
  const inUse = prediction.remaining_running_time?.median ?? null, hasStops = inUse !== null && inUse !== life.median;
  $("facts").replaceChildren(...[
    ["Life left", words.left, words.leftDate],
    life && [words.coverage, words.interval, words.intervalDates],
    hasStops && ["Running time left", `${figure(inUse)} ${time_unit}`],
    life && ["Fails within the lead time", percent(advice.risk)],
    ["Next order", words.due, words.dueDate],
    onset && ["Wear has begun", percent(onset.probability), onset.time === null ? "" : `about ${shownTime(onset.time, false)}`],
    hazard && hazard.ratio !== 1 && ["Risk, against a usual unit of its age", `×${figure(hazard.ratio)}`],
    hazard?.share < 1 && ["Fails with no warning", percent(hazard.share), "of its failures"],
    ["Age", `${figure(prediction.age)} ${time_unit}`, prediction.running === false ? "stopped" : state && `state: ${state}`],
  ].filter(Boolean).map(tile));
}

function showParts(prediction) {
  const rows = Object.entries(prediction.components ?? {}).map(([name, part]) => {
    const words = describe({...prediction, ...part}), {action: advised, reason} = part.recommendation;
    return [
      name, action(advised), element("span", {}, words.left, small(words.leftDate)), words.interval, percent(part.fails_first),
      `${figure(part.age)} ${prediction.time_unit}`, element("small", {}, reason, ...riskFactors(part).map(({message}) => small(message))),
    ];
  });
  $("parts").hidden = !rows.length;
  $("parts").lastChild.replaceChildren(table(["Part", "Order now", "Life left", "Interval", "Fails first", "Age", "Why"], rows));
}

function showAnomaly({anomaly}) {
  $("abnormal").hidden = !anomaly;
  if (!anomaly) return;
  const causes = new Map((anomaly.causes ?? []).map((cause) => [cause.sensor, cause]));
  const sdsOff = ({value, expected, sd}) => (value - expected) / sd;
  const rows = Object.entries(anomaly.sensors)
    .sort(([, one], [, other]) => other.abnormal - one.abnormal || Math.abs(sdsOff(other)) - Math.abs(sdsOff(one)))
    .map(([name, sensor]) => [
      element("span", {className: sensor.abnormal ? "warning" : ""}, name, sensor.abnormal ? ", abnormal" : ""),
      figure(sensor.value), figure(sensor.expected), `${sdsOff(sensor) > 0 ? "+" : ""}${sdsOff(sensor).toFixed(1)} sd`,
      sensor.detectable ? figure(sensor.detectable) : "–",
      element("small", {}, causes.get(name)?.message ?? (sensor.learning ? "Its normal is being learned." : sensor.accepted ? "An inspection accepted a change." : "")),
    ]);
  $("abnormal").firstChild.textContent = anomaly.abnormal ? `Abnormal since ${shownTime(anomaly.since)}${CALL_STATES[anomaly.call] ?? ""}` : "Nothing is abnormal";
  $("abnormal").lastChild.replaceChildren(table(["Sensor", "Read", "Expected", "Off by", "Smallest shift seen", ""], rows));
}

function showOrders({orders = []}) {
  const rows = orders.map((order) => {
    const when = order.planned === null ? "no date" : shownTime(order.planned) + (order.needs_date ? ", overdue" : "");
    return [
      element("span", {}, action(order.action), small(order.component)), element("span", {className: order.needs_date ? "warning" : ""}, when), order.reference ?? "",
      element("span", {className: order.at_risk ? "warning" : ""}, percent(order.risk), order.at_risk ? ", at risk" : ""),
      orderButtons(order, [order.action, order.component, order.reference ?? when].filter(Boolean).join(", ")),
    ];
  });
  $("orders").hidden = !rows.length;
  refill($("orders").lastChild, table(["Work", "Planned for", "Reference", "Fails first", ""], rows));
}

function showEvents({events, total}) {
  refill($("events"), table(["When", "What", "Note", ""], events.map(eventRow)));
  $("event-place").textContent = total ? `${figure(eventOffset + 1)} to ${figure(eventOffset + events.length)} of ${figure(total)}` : "";
  $("newer").disabled = !eventOffset;
  $("older").disabled = eventOffset + EVENTS_AT_ONCE >= total;
}

function eventRow(event) {
  const {type, time, values, covariates, state, running, planned, reference, signals} = event;
  const details = [
    event.action, event.component, event.code, event.of, state, running === undefined ? "" : running ? "running" : "stopped", signals?.join(", "), reference,
    planned === undefined ? "" : `planned for ${shownTime(planned)}`,
    ...Object.entries({...values, ...covariates}).map(([name, value]) => `${name} ${value === null ? "missing" : figure(value)}`),
  ].filter(Boolean).join(", ");
  const name = type === "environment" && !details ? "Note" : EVENT_NAMES[type];
  const undo = event.retracted ? "taken back" : type !== "retract" && takeBackButton(event, `${name}, ${shownTime(time)}`);
  const row = [shownTime(time), details ? `${name}: ${details}` : name, element("span", {className: "note"}, event.note ?? ""), undo];
  return Object.assign(row, {className: event.retracted ? "retracted" : ""});
}

function prepareWhatIf({states, covariates}) {
  $("what-if").hidden = !states.length && !covariates.length;
  const form = $("what-if").querySelector("form");
  if (form.children.length) return;
  const choice = element("select", {name: "state"}, ...states.map((value) => element("option", {value}, value)));
  form.append(...(states.length ? [element("label", {}, "State from now on", choice)] : []),
    ...covariates.map((name) => element("label", {}, name, element("input", {name: `covariate.${name}`, type: "number", step: "any"}))),
    element("button", {}, "Forecast"));
}

async function whatIf(form) {
  const result = $("what-if").querySelector("p");
  try {
    const words = describe(await get("page/what-if", {unit: shown.prediction.unit, ...Object.fromEntries(new FormData(form))}));
    result.textContent = `Life left would be ${words.left}${words.leftDate && ` (${words.leftDate})`}, with a ${words.coverage} of ` +
      `${words.interval}. As the unit is usually run, it is ${describe(shown.prediction).left}.`;
  } catch (error) {
    result.textContent = `No forecast: ${explained(error)}.`;
  }
}
