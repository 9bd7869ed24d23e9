// The form with which a planner orders and records work, and the buttons that move, cancel and take back.
import {$, element, figure, isDateAlone, isInFuture, momentOf, setOptions, shownTime} from "./common.js";
import {newId, say, send, sendAgainWithToken} from "./saving.js";

const SMALL_STEP = 1e-9;
let details, present, afterChange;
let moving, unconfirmed, jumpTime, isTimeEdited, lastMoment = -Infinity;
const fields = () => $("record").elements;
const hasDates = () => typeof details.prediction.time === "string";

export function watchForm(refresh) {
  afterChange = refresh;
  $("record").addEventListener("submit", (submission) => { submission.preventDefault(); if (details) save(); });
  fields().what.addEventListener("change", () => { offerJumpTime(); showFields(); });
  fields().signal.addEventListener("change", offerJumpTime);
  fields().time.addEventListener("input", () => { isTimeEdited = true; jumpTime = null; $("future").hidden = true; fields().sure.checked = false; });
  fields().window.addEventListener("change", () => { fields().planned.value = ""; });
  fields().planned.addEventListener("input", () => { fields().window.value = ""; });
  fields().token.addEventListener("keydown", (key) => { if (key.key === "Enter") { key.preventDefault(); sendAgainWithToken(); } });
  $("leave-order").addEventListener("click", clearForm);
}

export function openForm() {
  details = null;
  lastMoment = -Infinity;
  clearForm();
}

function clearForm() {
  moving = unconfirmed = jumpTime = null;
  isTimeEdited = fields().sure.checked = false;
  for (const name of ["what", "component", "planned", "window", "reference", "signal", "note"]) fields()[name].value = "";
  $("future").hidden = true;
  showFields();
}

function showFields() {
  const [type] = fields().what.value.split(" ");
  for (const label of $("record").querySelectorAll("[data-for]")) {
    label.hidden = !label.dataset.for.split(" ").includes(type) || label.querySelector("select")?.length === 1;
  }
  $("moving").hidden = !moving;
  $("jump").hidden = jumpTime === null;
}

export function prepareForm(shown, plantPresent) {
  [details, present] = [shown, plantPresent];
  const {prediction, signals, lateness, can_be_repaired, windows} = details;
  fields().time.type = fields().planned.type = hasDates() ? "datetime-local" : "number";
  if (!isTimeEdited && jumpTime === null && document.activeElement !== fields().time) fields().time.value = asInput(now());
  for (const option of fields().what.options) option.disabled = option.value.endsWith("repair") && !can_be_repaired;
  setOptions(fields().signal, [["", "All"], ...signals.map((name) => [name, name])]);
  setOptions(fields().component, [["", "The whole machine"], ...Object.keys(prediction.components ?? {}).map((name) => [name, name])]);
  const coming = windows.filter((time) => typeof time === typeof prediction.time && momentOf(time) > momentOf(now()) - (hasDates() ? 86_400_000 : 0));
  setOptions(fields().window, [["", "None"], ...coming.map((time) => [JSON.stringify(time), shownTime(time)])]);
  $("lateness").textContent = lateness === null ? "" :
    `This model takes events at most ${figure(lateness)} ${prediction.time_unit} late. To record earlier work, start the service with --lateness inf.`;
  showFields();
}

// A plant's clock may be ahead of the browser's. An entry should not be late unless its time was edited.
function now() {
  const {time, last_reading} = details.prediction;
  if (!hasDates()) return typeof present === "number" ? Math.max(present, last_reading ?? present) : time;
  return new Date(Math.max(Date.now(), typeof present === "string" ? Date.parse(present) + 1 : 0)).toISOString();
}

// The changes to an order apply in the order of their times.
function timeOfChange(order) {
  lastMoment = Math.max(momentOf(now()), ...[lastMoment, momentOf(order.time)].map((last) => last + (hasDates() ? 1 : SMALL_STEP * Math.max(last, 1))));
  return hasDates() ? new Date(lastMoment).toISOString() : lastMoment;
}

const asInput = (time) => typeof time === "number" ? time : new Date(new Date(time) - 60_000 * new Date(time).getTimezoneOffset()).toISOString().slice(0, 16);
const timeIn = (input) => input.type === "number" ? input.valueAsNumber : new Date(input.value).toISOString();

// A sensor's change has to come before the first reading that shows it, or the step stays as wear.
function offerJumpTime() {
  const jump = fields().what.value === "sensor_change" && !isTimeEdited && details?.prediction.doubts.find(({kind, time}) => kind === "shifted" && (time ?? null) !== null);
  jumpTime = !jump ? null : hasDates() ? new Date(Date.parse(jump.time) - 1000).toISOString() : jump.time - SMALL_STEP * Math.max(jump.time, 1);
  if (details && !isTimeEdited) fields().time.value = asInput(jump ? jump.time : now());
  showFields();
}

function save() {
  const form = fields(), [type, action] = form.what.value.split(" "), note = form.note.value.trim() ? form.note.value : undefined;
  if (type === "environment" && !note) return say("Write the note first.", true);
  const chosenTime = jumpTime ?? (isTimeEdited ? timeIn(form.time) : undefined);
  const said = {type, unit: details.prediction.unit, time: chosenTime, note};
  if (form.component.value && !form.component.closest("label").hidden) said.component = form.component.value;
  if (type === "sensor_change" && form.signal.value) said.signals = [form.signal.value];
  if (type === "order") {
    const planned = form.window.value ? JSON.parse(form.window.value) : form.planned.value ? timeIn(form.planned) : undefined;
    Object.assign(said, {action, planned, reference: form.reference.value || undefined, time: undefined});
  }
  if (said.time !== undefined && isInFuture(said.time, present, details.lead_time) && !form.sure.checked) {
    $("future").hidden = false;
    return say(`${shownTime(said.time)} is in the future. To plan work, order it. If the time is right, tick the box.`, true);
  }
  if (unconfirmed?.said !== JSON.stringify(said)) {
    const id = moving?.id ?? (type === "order" && unconfirmed?.event.type === "order" ? unconfirmed.event.id : newId());
    unconfirmed = {said: JSON.stringify(said), event: {...said, id, time: said.time ?? (moving ? timeOfChange(moving) : now())}};
  }
  const sent = unconfirmed;
  send(sent.event, () => { if (unconfirmed === sent) clearForm(); return afterChange(); });
}

function button(text, label, onclick) {
  // A double click must not reach the button that takes this one's place.
  return element("button", {type: "button", ariaLabel: `${text}: ${label}`, onclick: (click) => click.detail > 1 || onclick()}, text);
}

export function orderButtons(order, label) {
  const move = () => {
    clearForm();
    moving = order;
    const isWindow = [...fields().window.options].some(({value}) => value === JSON.stringify(order.planned));
    const planned = order.planned === null || isWindow ? "" : hasDates() && isDateAlone(order.planned) ? `${order.planned.slice(0, 10)}T12:00` : asInput(order.planned);
    const values = {what: `order ${order.action}`, component: order.component, reference: order.reference, planned, window: isWindow ? JSON.stringify(order.planned) : ""};
    for (const [name, value] of Object.entries(values)) fields()[name].value = value ?? "";
    showFields();
    fields().planned.focus();
  };
  const cancel = () => send({type: "cancel", unit: details.prediction.unit, id: order.id, time: timeOfChange(order)}, afterChange);
  return element("span", {className: "buttons"}, button("Move", label, move), button("Cancel", label, cancel));
}

export const takeBackButton = ({type, unit, time, id}, label) =>
  button("Take back", label, () => send({type: "retract", unit, time, of: type, id}, afterChange));
