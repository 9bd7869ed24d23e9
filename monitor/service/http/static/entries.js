// The dialog in which one action is made. It belongs to the unit and the order that it was opened on, and to no other.
import {ACTIONS, EVENT_OF} from "./actions.js";
import {$, element, explained, get, received} from "./common.js";
import {Mistake, chosenIn, fillFields, questionAbout, showFields, timeOfChange} from "./fields.js";
import {newId, send} from "./saving.js";

const NAME_KEY = "condition-monitor.name";
const NO_LONGER_OPEN = "This order is no longer open: someone has finished or cancelled it. Nothing was saved.";
const NEWLY_ORDERED = "Someone has just ordered work on this unit. Read what is said above, and save again if this is still needed.";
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

const describe = async (unit) => ({...received(await get("page/charts", {unit})), fetchedAt: performance.now()});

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
    await checkNothingChanged(mine);
    const {refusal, needsToken, isUnsure} = await send(events, form.elements.token.value, (text) => tell($("entry-status"), text));
    mine.mayBeSaved ||= isUnsure;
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
  const said = action.event(entry, chosen);
  const time = said.time ?? timeOfChange(mine);
  return [entry.unit, ...entry.alsoFor ?? []].map((name) => ({...said, unit: name, time, note: chosen.note, by}));
}

async function checkNothingChanged(mine) {
  if (mine.mayBeSaved || !(mine.entry.order || mine.entry.kind === "order")) return;
  const known = new Set(mine.unit.prediction.orders.map(({id}) => id));
  mine.unit = await describe(mine.entry.unit);
  const open = mine.unit.prediction.orders.map(({id}) => id);
  if (mine.entry.order && !open.includes(mine.entry.order.id)) throw new Mistake(NO_LONGER_OPEN);
  if (mine.entry.kind === "order" && open.some((id) => !known.has(id))) throw new Mistake(NEWLY_ORDERED);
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
