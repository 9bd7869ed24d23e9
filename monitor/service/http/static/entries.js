// The dialog in which one action is made. It belongs to the unit and the order that it was opened on, and to no other.
import {ACTIONS, EVENT_OF} from "./actions.js";
import {$, element, explained, get, received} from "./common.js";
import {inWords} from "./event_words.js";
import {Mistake, chosenIn, fillFields, fillPlanned, questionAbout, showFields, timeOfChange} from "./fields.js";
import {isSaved, newId, send} from "./saving.js";

const NAME_KEY = "condition-monitor.name";
const NO_LONGER_OPEN = "This order is no longer open: someone has finished or cancelled it. Nothing was saved.";
const ALREADY_SAVED = "The first attempt was saved after all, as you first entered it. To correct it, take it back in the unit's history.";
const WORK_TYPES = ["order", "cancel", "install", "repair", "inspection", "failure", "sensor_change"];
const form = $("entry").querySelector("form");
let opened, afterChange, isBusy = false;

export function watchEntries(refresh) {
  afterChange = refresh;
  form.addEventListener("submit", (submission) => { submission.preventDefault(); save(); });
  form.addEventListener("input", ({target}) => {
    if (target.name === "time") opened.isTimeEdited = true;
    if (target.name === "time" || target.name === "other") form.elements.sure.checked = opened.question = false;
    showEffect();
  });
  $("leave").addEventListener("click", () => isBusy || $("entry").close());
  $("rename").addEventListener("click", () => { opened.asksName = true; showEffect(); form.elements.by.select(); });
  $("entry").addEventListener("cancel", (escape) => isBusy && escape.preventDefault());
}

export function closeEntry() {
  opened = null;
  $("entry").close();
  $("saved").textContent = "";
}

// Returns a button that opens an action. `about` tells it from the other buttons with the same text.
export function actionButton(text, about, entry) {
  const label = `${text}: ${about}`;
  // A double click must not reach whatever takes this button's place.
  return element("button", {type: "button", ariaLabel: label, onclick: (click) => click.detail > 1 || open(entry, label)}, text);
}

export function orderButtons(unit, order, about, alsoFor = []) {
  const entry = {unit, orderId: order.id, component: order.component ?? null};
  return [
    actionButton("Done", about, {...entry, kind: "work", type: EVENT_OF[order.action], alsoFor}),
    actionButton("Move", about, {...entry, kind: "move"}),
    actionButton("Cancel", about, {...entry, kind: "cancel"}),
  ];
}

export function adviceButtons(unit, {action, component = null, time = null}, about, alsoFor = []) {
  return [
    actionButton("Order", about, {unit, kind: "order", action, component, suggested: time}),
    actionButton("Done", about, {unit, kind: "work", type: EVENT_OF[action], component, alsoFor}),
  ];
}

// Returns a unit as the service describes it, with the newest entries about its work.
async function describe(unit) {
  const [details, {events}] = await Promise.all([get("page/charts", {unit}), get("page/events", {unit})]);
  return {...received(details), work: events.filter(({type}) => WORK_TYPES.includes(type)), fetchedAt: performance.now()};
}

async function open(entry, opener) {
  if (isBusy) return;
  const mine = opened = {entry: {...entry, id: newId()}, action: ACTIONS[entry.kind], opener};
  $("saved").textContent = "";
  try {
    mine.unit = await describe(entry.unit);
  } catch (error) {
    return tell($("saved"), `That cannot be done now: ${explained(error)}.`, true);
  }
  if (opened !== mine) return;
  mine.entry.order = mine.unit.prediction.orders.find(({id}) => id === entry.orderId);
  if (entry.orderId && !mine.entry.order) {
    await afterChange();
    return tell($("saved"), NO_LONGER_OPEN, true);
  }
  // Units that count in plain numbers share no clock, so one time would not suit them all.
  if (typeof mine.unit.prediction.time === "number") mine.entry.alsoFor = [];
  mine.asksName = !mine.unit.user && !localStorage.getItem(NAME_KEY);
  form.elements.by.value = mine.unit.user ?? localStorage.getItem(NAME_KEY) ?? "";
  $("entry-title").textContent = `${mine.action.title(mine.entry)}: ${entry.unit}`;
  fillFields(form, mine);
  tell($("entry-status"), "");
  showEffect();
  $("entry").showModal();
  (form.querySelector("label:not([hidden]) :is(input, select)") ?? $("save")).focus();
}

function tell(place, text, isError = false) {
  Object.assign(place, {textContent: text, className: isError ? "failed" : ""});
}

function showEffect() {
  showFields(form, opened);
  $("signed").hidden = opened.asksName;
  $("signed").firstChild.textContent = `Entered by ${form.elements.by.value}. `;
  $("rename").hidden = Boolean(opened.unit.user);
  try {
    $("effect").textContent = opened.action.effect(opened.entry, opened.unit, chosenIn(form, opened));
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    $("effect").textContent = error.message;
  }
}

async function save() {
  if (isBusy || !opened) return;
  const mine = opened;
  setBusy(true);
  try {
    const events = eventsOf(mine);
    await (mine.unsureEvent ? checkNotSavedOtherwise(mine.unsureEvent, events[0], mine) : checkNothingChanged(mine));
    const {refusal, needsToken, isUnsure} = await send(events, form.elements.token.value, (text) => tell($("entry-status"), text));
    if (isUnsure) mine.unsureEvent ??= events[0];
    mine.asksToken ||= needsToken;
    if (refusal) throw new Mistake(refusal, needsToken ? "token" : null);
    await afterChange();
    if (opened === mine) finish(mine);
  } catch (error) {
    if (opened !== mine) return tell($("saved"), `${mine.entry.unit}: ${explained(error)}`, true);
    showEffect();
    tell($("entry-status"), error instanceof Mistake ? error.message : `Not saved: ${explained(error)}.`, true);
    form.elements[error.field]?.focus();
  } finally {
    setBusy(false);
  }
}

// Returns the events that the fields say now. A second attempt keeps the entry's id, so it cannot be entered twice.
function eventsOf(mine) {
  const {entry, action, unit} = mine;
  const chosen = chosenIn(form, mine);
  const by = form.elements.by.value.trim();
  if (entry.kind === "note" && !chosen.note) throw new Mistake("Write the note first.", "note");
  if (!by) throw new Mistake("Give your name. The page asks for it only once.", "by");
  mine.question = questionAbout(chosen, mine);
  if (mine.question && !form.elements.sure.checked) throw new Mistake(mine.question, "sure");
  if (!unit.user) localStorage.setItem(NAME_KEY, by);
  const said = action.event(entry, chosen, unit);
  const time = said.time ?? timeOfChange(mine);
  return [entry.unit, ...entry.alsoFor ?? []].map((name) => ({...said, unit: name, time, note: chosen.note, by}));
}

// A colleague may have worked on the unit since the dialog opened. The planner reads what was done, and then decides.
async function checkNothingChanged(mine) {
  const {entry} = mine;
  if (["note", "take_back"].includes(entry.kind)) return;
  const keyOf = ({type, id, time, retracted}) => JSON.stringify([type, id, time, retracted]);
  const known = new Set(mine.unit.work.map(keyOf));
  mine.unit = await describe(entry.unit);
  if (entry.order) {
    const order = mine.unit.prediction.orders.find(({id}) => id === entry.order.id);
    if (!order) throw new Mistake(NO_LONGER_OPEN);
    const keepsDate = form.elements.planned.selectedOptions[0]?.text.startsWith("As it is");
    const hasMoved = order.planned !== entry.order.planned;
    entry.order = order;
    if (hasMoved && keepsDate) fillPlanned(form.elements.planned, mine);
  }
  const news = mine.unit.work.filter((event) => !known.has(keyOf(event)))
    .map((event) => `${event.retracted ? "Taken back: " : ""}${inWords(event, mine.unit.windows)}${event.by ? `, by ${event.by}` : ""}`);
  if (news.length) throw new Mistake(`Someone has just entered something for this unit. ${news.join(". ")}. Save again if your entry is still needed.`);
}

// The same id cannot be entered twice, so a correction of work whose answer was lost would be dropped.
async function checkNotSavedOtherwise(first, corrected, {entry, isTimeEdited}) {
  const content = (event) => JSON.stringify({...event, time: isTimeEdited ? event.time : null, by: null});
  if (!["order", "move"].includes(entry.kind) && content(first) !== content(corrected) && await isSaved(first)) throw new Mistake(ALREADY_SAVED);
}

function finish({action, entry, opener}) {
  closeEntry();
  tell($("saved"), `${entry.unit}: ${action.saved}`);
  const view = document.querySelector(".view:not([hidden])");
  ([...view.querySelectorAll("button")].find(({ariaLabel}) => ariaLabel === opener) ?? view.querySelector("h1")).focus({preventScroll: true});
}

function setBusy(busy) {
  isBusy = busy;
  $("entry").ariaBusy = String(busy);
}
