// One unit: its forecast, its history, and the forms that add to its journal.
import {$, action, describe, element, explained, figure, get, percent, refill, setOptions, shownTime, table, tile} from "./common.js";

const CONFIRM_SECONDS = 20;
const EVENT_NAMES = {
  reading: "Reading", environment: "Conditions", repair: "Repaired", failure: "Failed", install: "Installed",
  sensor_change: "Sensor changed", order: "Ordered", inspection: "Inspected", retract: "Taken back",
};
let shown, plotly, refreshPage, isTimeEdited;

export function openUnit(unit) {
  shown = isTimeEdited = null;
  $("name").textContent = unit ?? "";
  for (const id of ["advice", "doubts", "when", "facts", "saved", "events"]) $(id).replaceChildren();
  for (const part of $("what-if").querySelectorAll("form, p")) part.replaceChildren();
  for (const id of ["charts", "forecasts"]) draw($(id), []);
  for (const name of ["planned", "reference", "note"]) $("record").elements[name].value = "";
}

export async function loadUnit(summary, unit) {
  plotly ??= new Promise((onload, onerror) => document.head.append(element("script", {src: "static/plotly.js", onload, onerror})));
  const details = await get("page/charts", {unit}), {prediction} = details;
  const isUnchanged = shown?.prediction.sequence === prediction.sequence && shown.prediction.fit === prediction.fit &&
    shown.prediction.time === prediction.time;
  const history = isUnchanged ? shown.history : await get("page/history", {unit});
  await plotly;
  return () => {
    shown = {prediction, history};
    showForecast(details);
    prepareForms(details);
    if (isUnchanged) return;
    draw($("charts"), details.figures);
    draw($("forecasts"), history.figure ? [history.figure] : []);
    refill($("events"), table(["When", "What", "Note", ""], history.events.map(eventRow)));
  };
}

function showForecast({prediction, stale_since}) {
  const words = describe(prediction), {recommendation: advice, environment: {state}, time_unit, onset, hazard, doubts = []} = prediction;
  $("advice").replaceChildren("Order now: ", action(advice.action), ". ", advice.reason,
    ...(hazard?.factors ?? []).map(({message}) => element("small", {}, message)));
  const warnings = doubts.map(({message}) => message).filter((message) => !advice.reason.includes(message));
  if (stale_since !== null) warnings.unshift(`Stale: there has been no reading since ${shownTime(new Date(1000 * stale_since))}.`);
  $("doubts").replaceChildren(...warnings.map((text) => element("li", {}, text)));
  $("when").textContent = `${prediction.group ? `${prediction.group}. ` : ""}As of ${shownTime(prediction.time)}, after ` +
    `${figure(prediction.sequence)} events. Model: ${prediction.model}, fit ${prediction.fit}.`;
  const inUse = prediction.remaining_running_time?.median ?? null, hasStops = inUse !== null && inUse !== prediction.remaining_life.median;
  $("facts").replaceChildren(...[
    ["Life left", words.left, words.leftDate],
    [words.coverage, words.interval, words.intervalDates],
    hasStops && ["Running time left", `${figure(inUse)} ${time_unit}`],
    ["Fails within the lead time", percent(advice.risk)],
    ["Next order", words.due, words.dueDate],
    onset && ["Wear has begun", percent(onset.probability), onset.time === null ? "" : `about ${shownTime(onset.time, false)}`],
    hazard && hazard.ratio !== 1 && ["Risk, against a usual unit of its age", `×${figure(hazard.ratio)}`],
    hazard?.share < 1 && ["Fails with no warning", percent(hazard.share), "of its failures"],
    ["Age", `${figure(prediction.age)} ${time_unit}`, prediction.running === false ? "stopped" : state && `state: ${state}`],
  ].filter(Boolean).map(tile));
}

function draw(place, figures) {
  if (place.children.length !== figures.length) {
    place.querySelectorAll("figure > div").forEach((chart) => Plotly.purge(chart));
    place.replaceChildren(...figures.map(() => element("figure", {}, element("figcaption", {}), element("div", {}))));
  }
  figures.forEach(({title, data, layout}, index) => {
    const [caption, chart] = place.children[index].children;
    caption.textContent = title;
    Plotly.react(chart, data, layout, {responsive: true, displayModeBar: false});
  });
}

function eventRow(event) {
  const {type, time, values, covariates, state, running, planned, reference, signals} = event;
  const details = [
    event.action, event.of, state, running === undefined ? "" : running ? "running" : "stopped", signals?.join(", "), reference,
    planned === undefined ? "" : `planned for ${shownTime(planned)}`,
    ...Object.entries({...values, ...covariates}).map(([name, value]) => `${name} ${value === null ? "missing" : figure(value)}`),
  ].filter(Boolean).join(", ");
  const name = type === "environment" && !details ? "Note" : EVENT_NAMES[type];
  const takeBack = element("button", {
    ariaLabel: `Take back: ${name}, ${shownTime(time)}`,
    onclick: () => send({type: "retract", time, of: type}, (own) => own.type === type && own.retracted, takeBackAgain(event)),
  }, "Take back");
  const row = [shownTime(time), details ? `${name}: ${details}` : name, event.note ?? "", event.retracted ? "taken back" : type !== "retract" && takeBack];
  return Object.assign(row, {className: event.retracted ? "retracted" : ""});
}

// The journal ignores what it has seen before, so a repeat of something that was taken back needs a note of its own.
function takeBackAgain({type, time}) {
  return shown.history.events.some((own) => own.retracted && own.type === type && own.time === time);
}

function prepareForms({prediction, states, covariates, signals, lateness, can_be_repaired}) {
  const fields = $("record").elements, hasDates = typeof prediction.time === "string";
  fields.time.type = fields.planned.type = hasDates ? "datetime-local" : "number";
  if (!isTimeEdited && document.activeElement !== fields.time) fields.time.value = hasDates ? localTime(present()) : prediction.time;
  for (const option of fields.what.options) option.disabled = option.value.endsWith("repair") && !can_be_repaired;
  setOptions(fields.signal, [["", "All"], ...signals.map((name) => [name, name])]);
  $("lateness").textContent = lateness === null ? "" :
    `This model takes events at most ${figure(lateness)} ${prediction.time_unit} late. To record earlier work, start the service with --lateness inf.`;
  $("what-if").hidden = !states.length && !covariates.length;
  const form = $("what-if").querySelector("form");
  if (!form.children.length) {
    const choice = element("select", {name: "state"}, ...states.map((value) => element("option", {value}, value)));
    form.append(...(states.length ? [element("label", {}, "State from now on", choice)] : []),
      ...covariates.map((name) => element("label", {}, name, element("input", {name: `covariate.${name}`, type: "number", step: "any"}))),
      element("button", {}, "Forecast"));
  }
}

// A plant's clock may be ahead of the browser's. An event from the page should not be late unless its time was edited.
const present = () => new Date(1000 * Math.ceil(Math.max(Date.now(), Date.parse(shown.prediction.time)) / 1000));
const localTime = (date) => new Date(date - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 16);
const timeIn = (input) => input.type === "number" ? input.valueAsNumber : new Date(input.value).toISOString();

export function watchForms(refresh) {
  refreshPage = refresh;
  const form = $("record"), fields = form.elements;
  const showFields = () => form.querySelectorAll("[data-for]").forEach((label) => { label.hidden = !fields.what.value.startsWith(label.dataset.for); });
  fields.what.addEventListener("change", showFields);
  fields.time.addEventListener("input", () => { isTimeEdited = true; });
  form.addEventListener("submit", (submission) => { submission.preventDefault(); if (shown) record(fields); });
  $("what-if").addEventListener("submit", (submission) => { submission.preventDefault(); whatIf(submission.target); });
  showFields();
}

async function record(fields) {
  const [type, work] = fields.what.value.split(" "), note = fields.note.value.trim() || undefined;
  if (type === "environment" && !note) return say("Write the note first.", true);
  const time = isTimeEdited || fields.time.type === "number" ? timeIn(fields.time) : present().toISOString();
  const event = {type, time, note};
  if (type === "order") {
    Object.assign(event, {action: work, planned: fields.planned.value ? timeIn(fields.planned) : undefined, reference: fields.reference.value || undefined});
  }
  if (type === "sensor_change" && fields.signal.value) event.signals = [fields.signal.value];
  const wasTakenBack = shown.history.events.some((own) => own.retracted && own.type === type && isAt(own, time) && own.note === note);
  if (await send(event, (own) => own.type === type && !own.retracted, wasTakenBack)) {
    for (const name of ["planned", "reference", "note"]) fields[name].value = "";
    isTimeEdited = false;
  }
}

const isAt = (event, time) => typeof time === "number" ? event.time === time : Date.parse(event.time) === Date.parse(time);

function say(text, isError = false) {
  Object.assign($("saved"), {textContent: text, className: isError ? "failed" : ""}).scrollIntoView({block: "nearest"});
}

// On Kafka the answer says only that the broker has the event, so the page waits until the unit's journal shows it.
async function send(event, showsIt, isRepeat) {
  const {unit, sequence} = shown.prediction, token = $("record").elements.token;
  const headers = {"Content-Type": "application/x-ndjson", "X-Requested-With": "fetch", ...(token.value && {Authorization: `Bearer ${token.value}`})};
  if (isRepeat) event.note = `${event.note ?? ""} (again, ${new Date().toISOString()})`.trim();
  say("Saving…");
  try {
    const answer = await fetch("events", {method: "POST", headers, body: JSON.stringify({unit, ...event})});
    if (answer.status === 401) {
      $("token").hidden = false;
      token.focus();
      throw new Error(token.value ? "that is not the service's token" : "enter the service's token, and try again");
    }
    const {error, rejected} = await answer.json();
    if (error || rejected.length) throw new Error(error ?? rejected[0].reason);
    for (const deadline = Date.now() + 1000 * CONFIRM_SECONDS; Date.now() < deadline; await new Promise((wake) => setTimeout(wake, 400))) {
      await refreshPage();
      if (shown?.prediction.unit !== unit) return false;
      const isListed = shown.history.events.some((own) => isAt(own, event.time) && showsIt(own));
      if (isListed || (event.type === "retract" && shown.prediction.sequence > sequence && !shown.history.events.some((own) => isAt(own, event.time)))) {
        say(event.type === "retract" ? "Taken back." : "Saved.");
        return true;
      }
    }
    say("It was sent, but has not reached the unit's journal. If it does not appear, the dead-letter topic has the reason.", true);
  } catch (error) {
    say(`Not saved: ${explained(error)}.`, true);
  }
  return false;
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
