// One unit: its forecast, its orders, its charts and its events.
import {clearCharts, darkTheme, drawCharts} from "./charts.js";
import {$, action, buttons, describe, element, explained, figure, get, percent, reasonOf, received, refill, riskFactors, small, table, tile, warningsOf} from "./common.js";
import {actionButton, adviceButtons, orderButtons} from "./entries.js";
import {EVENTS_AT_ONCE, showEvents} from "./history.js";
import {plannedTime, shownDay, unitTime} from "./times.js";

const CALL_STATES = {inspected: ", and inspected", confirmed: ", and a fault was found"};
const SENSOR_DOUBTS = ["shifted", "stuck", "drifting", "erratic", "impossible", "silent"];
let shown, figures, chartsAsked, isDrawing, eventOffset;

const versionOf = ({unit, sequence, fit, time}) => JSON.stringify([unit, sequence, fit, time]);
const jobName = ({action: work, component}) => [work, component].filter(Boolean).join(" ");

export function openUnit(unit) {
  shown = figures = chartsAsked = null;
  eventOffset = 0;
  $("name").textContent = unit ?? "";
  for (const id of ["advice", "doubts", "when", "facts", "record", "events", "chart-trouble"]) $(id).replaceChildren();
  for (const id of ["orders", "parts", "abnormal"]) $(id).hidden = true;
  for (const part of $("what-if").querySelectorAll("form, p")) part.replaceChildren();
  clearCharts($("charts"));
}

export async function loadUnit(summary, unit) {
  const paging = {offset: eventOffset, limit: EVENTS_AT_ONCE, routine: $("routine").checked ? "1" : ""};
  const [details, listed] = await Promise.all([get("page/charts", {unit}).then(received), get("page/events", {unit, ...paging})]);
  return () => {
    if (shown && shown.prediction.sequence !== details.prediction.sequence) $("what-if").querySelector("p").replaceChildren();
    shown = details;
    showForecast(details, summary);
    showParts(details);
    showAnomaly(details.prediction);
    showOrders(details);
    showOtherActions(details);
    showEvents(listed, eventOffset, details);
    prepareWhatIf(details);
    updateCharts();
  };
}

export function watchUnit(refresh) {
  const moveTo = (first) => { eventOffset = Math.max(first, 0); refresh(); };
  $("routine").addEventListener("change", () => moveTo(0));
  $("newer").addEventListener("click", () => moveTo(eventOffset - EVENTS_AT_ONCE));
  $("older").addEventListener("click", () => moveTo(eventOffset + EVENTS_AT_ONCE));
  $("what-if").addEventListener("submit", (submission) => { submission.preventDefault(); whatIf(submission.target); });
  darkTheme.addEventListener("change", () => figures && drawCharts($("charts"), figures, () => figures));
}

// A long history takes a while, so the charts come after the rest, and one request at a time.
async function updateCharts() {
  const unit = shown?.prediction.unit, version = shown && versionOf(shown.prediction);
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

function showForecast(details, summary) {
  const {prediction} = details, words = describe(prediction);
  const {unit, recommendation: advice, environment: {state}, time_unit, onset, hazard, last_reading, remaining_life: life} = prediction;
  const isToOrder = advice.action !== "none" && !prediction.orders.some((order) => jobName(order) === jobName(advice));
  refill($("advice"), "Order now: ", action(advice.action), ". ", reasonOf(prediction, advice),
    ...riskFactors(prediction).map(({message}) => small(message)), isToOrder ? buttons(...adviceButtons(unit, advice, jobName(advice))) : "");
  const warnings = [...details.shared_causes.map(({message}) => ({text: message})), ...warningsOf(details, summary)];
  refill($("doubts"), ...warnings.map(({text, doubt}) => element("li", {}, text, doubt && buttons(...answersTo(doubt, unit)))));
  const read = last_reading === null || last_reading === prediction.time ? "" : ` Last read: ${unitTime(prediction, last_reading)}.`;
  const ofModel = summary.verdicts.find(({model}) => model === prediction.model);
  const isDoubted = prediction.doubts.some(({kind}) => summary.doubts_of_models.includes(kind));
  $("when").replaceChildren(`${prediction.group ? `${prediction.group}. ` : ""}As of ${unitTime(prediction, prediction.time)}, after ` +
    `${figure(prediction.sequence)} event${prediction.sequence === 1 ? "" : "s"}.${read} Model: ${prediction.model}, fit ${prediction.fit}. `,
    isDoubted && ofModel ? element("span", {className: ofModel.verdict === "not_to_be_trusted" ? "warning" : ""}, ofModel.summary) : "");
  const inUse = prediction.remaining_running_time?.median ?? null, hasStops = inUse !== null && inUse !== life.median;
  $("facts").replaceChildren(...[
    ["Life left", words.left, words.leftDate],
    life && prediction.status === "ok" && [words.coverage, words.interval, words.intervalDates],
    hasStops && ["Running time left", `${figure(inUse)} ${time_unit}`],
    life && prediction.status === "ok" && [`Chance of failing in the ${figure(details.lead_time)} ${time_unit} that work takes to arrange`, percent(advice.risk)],
    ["Next order", words.due, words.dueDate],
    onset && ["Wear has begun", percent(onset.probability), onset.time === null ? "" : `about ${shownDay(onset.time, prediction.keepsDates)}`],
    hazard && hazard.ratio !== 1 && ["Risk, against a usual unit of its age", `×${figure(hazard.ratio)}`],
    hazard?.share < 1 && ["Fails with no warning", percent(hazard.share), "of its failures"],
    ["Age", `${figure(prediction.age)} ${time_unit}`, prediction.running === false ? "stopped" : state && `state: ${state}`],
  ].filter(Boolean).map(tile));
}

// Returns the actions that answer a doubt. A jump in a sensor has its own time.
function answersTo({kind, signal, time}, unit) {
  const inspected = actionButton("It was inspected", signal ?? kind, {unit, kind: "work", type: "inspection"});
  if (SENSOR_DOUBTS.includes(kind) && signal) {
    const changed = actionButton("The sensor was changed", signal, {unit, kind: "sensor_change", signal, jumpTime: time ?? undefined});
    return kind === "shifted" ? [changed, inspected] : [changed];
  }
  if (["renewal", "joined_worn", "hour_meter", "unread"].includes(kind)) return [actionButton("It was replaced", kind, {unit, kind: "work", type: "install"})];
  if (kind === "looks_running") return [actionButton("It is running", kind, {unit, kind: "running", running: true})];
  return kind === "looks_stopped" ? [actionButton("It is stopped", signal, {unit, kind: "running", running: false})] : [];
}

function showParts({prediction}) {
  const {unit} = prediction;
  const rows = Object.entries(prediction.components ?? {}).map(([component, part]) => {
    const words = describe({...prediction, ...part}), {action: advised} = part.recommendation;
    const work = {action: advised === "none" ? "replace" : advised, component};
    const controls = part.orders.some((order) => jobName(order) === jobName(work)) ? [] : [
      actionButton("Order", `${work.action} the ${component}`, {unit, kind: "order", ...work}),
      actionButton("Replaced", component, {unit, kind: "work", type: "install", component}),
    ];
    return [
      component, action(advised), element("span", {}, words.left, small(words.leftDate)), words.interval, percent(part.fails_first),
      `${figure(part.age)} ${prediction.time_unit}`,
      element("small", {}, reasonOf(prediction, part.recommendation), ...riskFactors(part).map(({message}) => small(message))), buttons(...controls),
    ];
  });
  $("parts").hidden = !rows.length;
  refill($("parts").lastChild, table(["Part", "Order now", "Life left", "Interval", "Fails first", "Age", "Why", ""], rows));
}

function showAnomaly(prediction) {
  const {unit, anomaly} = prediction;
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
      sensor.abnormal && buttons(
        actionButton("Inspected", name, {unit, kind: "work", type: "inspection", component: null}),
        actionButton("Sensor changed", name, {unit, kind: "sensor_change", signal: name})),
    ]);
  $("abnormal").firstChild.textContent = anomaly.abnormal ? `Abnormal since ${unitTime(prediction, anomaly.since)}${CALL_STATES[anomaly.call] ?? ""}` : "Nothing is abnormal";
  refill($("abnormal").lastChild, table(["Sensor", "Read", "Expected", "Off by", "Smallest shift it can see", "", ""], rows));
}

function showOrders({prediction: {unit, orders, status}, windows}) {
  const rows = orders.map((order) => {
    const when = order.planned === null ? "no date" : plannedTime(order, windows) + (order.needs_date ? ", overdue" : "");
    return [
      element("span", {}, action(order.action), small(order.component)), element("span", {className: order.needs_date ? "warning" : ""}, when), order.reference ?? "",
      status === "ok" ? element("span", {className: order.at_risk ? "warning" : ""}, percent(order.risk), order.at_risk ? ", at risk" : "") : "–",
      buttons(...orderButtons(unit, order, `${jobName(order)}, ${order.reference ?? when}`)),
    ];
  });
  $("orders").hidden = !rows.length;
  refill($("orders").lastChild, table(["Work", "Planned for", "Reference", "Fails first", ""], rows));
}

// These actions are about no particular job, so each asks for its part or its sensor.
function showOtherActions({prediction: {unit}, can_be_repaired, signals, lateness, prediction}) {
  const order = (text, work) => actionButton(text, "order", {unit, kind: "order", action: work});
  const record = (text, entry) => actionButton(text, "record", {unit, ...entry});
  refill($("record"),
    buttons(element("b", {}, "Order"), order("A replacement", "replace"), can_be_repaired && order("A repair", "repair"), order("An inspection", "inspect")),
    buttons(element("b", {}, "Record"),
      record("It was replaced", {kind: "work", type: "install"}), can_be_repaired && record("It was repaired", {kind: "work", type: "repair"}),
      record("It was inspected", {kind: "work", type: "inspection"}), record("It failed", {kind: "failure"}),
      signals.length > 0 && record("A sensor was changed", {kind: "sensor_change"}), record("A note", {kind: "note"})),
    lateness === null ? "" : small(`This model takes events at most ${figure(lateness)} ${prediction.time_unit} late. To record earlier work, start the service with --lateness inf.`));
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
    const {unit, sequence, keepsDates} = shown.prediction;
    const words = describe({...await get("page/what-if", {unit, ...Object.fromEntries(new FormData(form))}), keepsDates});
    if (shown?.prediction.unit !== unit || shown.prediction.sequence !== sequence) return;
    result.textContent = `Life left would be ${words.left}${words.leftDate && ` (${words.leftDate})`}, with a ${words.coverage} of ` +
      `${words.interval}. As the unit is usually run, it is ${describe(shown.prediction).left}.`;
  } catch (error) {
    result.textContent = `No forecast: ${explained(error)}.`;
  }
}
