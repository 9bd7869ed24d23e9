// The dialog's fields: what each starts with, and what it says. `opened` has the entry, its action and its unit.
import {CLOCK_ERROR_MS, figure, setOptions} from "./common.js";
import {DAY_MS, asInput, isForWholeDay, momentOf, plannedTime, shownTime} from "./times.js";

const SMALL_STEP = 1e-9;
const FIRST_YEAR = 1900, LAST_YEAR = 2200;
const LONG_AGO_DAYS = 90, FAR_AHEAD_DAYS = 5 * 365;
const CHOOSE = ["", "Choose…"];
const lastChanges = new Map();

// A mistake is told to the planner, and the keyboard goes to its field.
export class Mistake extends Error {
  constructor(message, field = null) {
    super(message);
    this.field = field;
  }
}

const hasDates = ({prediction}) => typeof prediction.time === "string";

// Returns the present by the service's clock. A unit that counts in plain numbers is at its own count.
function now(unit) {
  if (!hasDates(unit)) return unit.prediction.time;
  const clock = Date.parse(unit.now) + (unit.is_now_fixed ? 0 : performance.now() - unit.fetchedAt);
  // A plant's clock may be a little ahead, and an entry should not come before the last reading.
  return new Date(Math.max(clock, (Date.parse(unit.prediction.last_reading) || 0) + 1)).toISOString();
}

// Returns the time of an order, a move, a cancel or a note. Changes to an order apply in the order of their times.
export function timeOfChange({entry, unit}) {
  const known = [lastChanges.get(entry.unit), unit.last_entry].filter((time) => typeof time === typeof unit.prediction.time);
  const after = (time) => momentOf(time) + (hasDates(unit) ? 1 : SMALL_STEP * Math.max(time, 1));
  const moment = entry.order ? Math.max(momentOf(now(unit)), ...[...known, entry.order.time].map(after)) : momentOf(now(unit));
  lastChanges.set(entry.unit, hasDates(unit) ? new Date(moment).toISOString() : moment);
  return lastChanges.get(entry.unit);
}

export function fillFields({elements}, opened) {
  const {entry, unit} = opened, {prediction} = unit;
  const named = (names) => names.map((name) => [`=${name}`, name]);
  setOptions(elements.component, [CHOOSE, ...named(Object.keys(prediction.components ?? {})), ["all", "The whole machine"]]);
  setOptions(elements.signal, [CHOOSE, ...named(unit.signals), ["all", "All sensors"]]);
  elements.component.value = elements.note.value = elements.other.value = "";
  elements.signal.value = unit.signals.length === 1 ? `=${unit.signals[0]}` : "";
  elements.found.value = prediction.anomaly?.abnormal ? "" : "unknown";
  elements.reference.value = entry.order?.reference ?? "";
  elements.sure.checked = false;
  elements.time.type = elements.other.type = hasDates(unit) ? "datetime-local" : "number";
  opened.time = entry.jumpTime === undefined ? now(unit) : justBefore(entry.jumpTime);
  elements.time.value = asInput(opened.time);
  fillPlanned(elements.planned, opened);
}

// A sensor's change has to come before the first reading that shows it, or the step stays as wear.
const justBefore = (time) => typeof time === "number" ? time - SMALL_STEP * Math.max(time, 1) : new Date(Date.parse(time) - 1000).toISOString();

export function fillPlanned(select, {entry: {order, suggested}, unit}) {
  const option = (planned, all_day, words) => [JSON.stringify({planned, all_day}), `${words} ${shownTime(planned, all_day)}`];
  const isComing = ({time, all_day}) => typeof time === typeof unit.prediction.time && momentOf(time) + (all_day ? DAY_MS : 0) >= momentOf(now(unit));
  const windows = unit.windows.filter(isComing);
  const asItIs = order && order.planned !== null ? [option(order.planned, isForWholeDay(order, unit.windows), "As it is:")] : [];
  const shutdowns = windows.map(({time, all_day}) => option(time, all_day, "The shutdown of"));
  setOptions(select, [...asItIs, ...shutdowns.filter(([value]) => value !== asItIs[0]?.[0]), ["other", "Another time"], ["none", "No date yet"]]);
  select.value = (asItIs[0] ?? shutdowns[windows.findIndex(({time}) => time === suggested)])?.[0] ?? "none";
}

export function showFields(form, opened) {
  const names = opened.action.fields(opened.entry, opened.unit);
  const shown = {
    ...Object.fromEntries(names.map((name) => [name, true])),
    other: names.includes("planned") && form.elements.planned.value === "other",
    sure: opened.question, by: opened.asksName, token: opened.asksToken,
  };
  for (const label of form.querySelectorAll("label")) label.hidden = !shown[label.control.name];
}

// Returns what the fields say, or throws the first mistake in them.
export function chosenIn({elements}, opened) {
  const {entry} = opened, names = opened.action.fields(entry, opened.unit);
  const choice = (name, request) => {
    if (!elements[name].value) throw new Mistake(request, name);
    return elements[name].value;
  };
  const nameIn = (value) => value === "all" ? undefined : value.slice(1);
  const chosen = {component: entry.component ?? undefined, signal: entry.signal};
  if (names.includes("component")) chosen.component = nameIn(choice("component", "Choose the part."));
  if (names.includes("signal")) chosen.signal = nameIn(choice("signal", "Choose the sensor."));
  if (names.includes("found") && choice("found", "Say what the inspection found.") !== "unknown") chosen.found = elements.found.value;
  if (names.includes("time")) chosen.time = opened.isTimeEdited ? timeIn(elements.time) : opened.time;
  if (names.includes("reference")) chosen.reference = elements.reference.value.trim() || undefined;
  if (names.includes("note") && elements.note.value.trim()) chosen.note = elements.note.value;
  if (!names.includes("planned") || elements.planned.value === "none") return chosen;
  const planned = elements.planned.value === "other" ? {planned: timeIn(elements.other), all_day: false} : JSON.parse(elements.planned.value);
  return {...chosen, planned: planned.planned, all_day: hasDates(opened.unit) ? planned.all_day : undefined};
}

function timeIn(input) {
  if (input.type === "number") {
    if (!Number.isFinite(input.valueAsNumber)) throw new Mistake("Give the time as a number.", input.name);
    return input.valueAsNumber;
  }
  if (!input.value) throw new Mistake("Give the whole date and the time of day.", input.name);
  const year = parseInt(input.value);
  if (year < FIRST_YEAR || year > LAST_YEAR) {
    throw new Mistake(`The year ${year} cannot be right. Type all four digits, as in ${new Date().getFullYear()}.`, input.name);
  }
  return new Date(input.value).toISOString();
}

// Returns a question if a time is possible but probably a slip.
export function questionAbout({time, planned, all_day}, {unit, entry, isTimeEdited}) {
  const present = momentOf(now(unit)), tick = "If the time is right, tick the box and save again.";
  if (planned !== undefined && planned !== entry.order?.planned && momentOf(planned) < present - (hasDates(unit) ? DAY_MS : 0)) {
    return `${plannedTime({planned, all_day}, [])} has passed. ${tick}`;
  }
  if (planned !== undefined && planned !== entry.order?.planned && hasDates(unit) && momentOf(planned) > present + FAR_AHEAD_DAYS * DAY_MS) {
    return `${plannedTime({planned, all_day}, [])} is over five years ahead. ${tick}`;
  }
  if (time === undefined || !isTimeEdited) return null;
  if (!hasDates(unit)) {
    if (time < 0) return `${shownTime(time)} is below zero. ${tick}`;
    return time > present + unit.lead_time ? `The unit was last at ${figure(present)}, and this is well past that. ${tick}` : null;
  }
  if (momentOf(time) > present + CLOCK_ERROR_MS) throw new Mistake(`${shownTime(time)} is in the future. To plan work, order it.`, "time");
  const daysAgo = Math.round((present - momentOf(time)) / DAY_MS);
  return daysAgo > LONG_AGO_DAYS ? `${shownTime(time)} is ${figure(daysAgo)} days ago. Check the year. ${tick}` : null;
}
