// A unit's events, with who entered or took back each one.
import {$, element, figure, refill, small, table} from "./common.js";
import {actionButton} from "./entries.js";
import {plannedTime, shownTime} from "./times.js";

export const EVENTS_AT_ONCE = 25;
const EVENT_NAMES = {
  reading: "Reading", environment: "Conditions", repair: "Repaired", failure: "Failed", install: "Installed", alarm: "Alarm",
  sensor_change: "Sensor changed", order: "Ordered", cancel: "Order cancelled", inspection: "Inspected", retract: "Taken back", retire: "Retired",
};

export function showEvents({events, total}, offset, unit) {
  refill($("events"), table(["When", "What", "Note", "Entered by", ""], events.map((event) => eventRow(event, unit))));
  $("event-place").textContent = total ? `${figure(offset + 1)} to ${figure(offset + events.length)} of ${figure(total)}` : "";
  $("newer").disabled = !offset;
  $("older").disabled = offset + EVENTS_AT_ONCE >= total;
}

export function inWords(event, windows) {
  const {type, values, covariates, state, running, planned, reference, signals, found} = event;
  const details = [
    event.action, event.component, event.code, event.of, state, running === undefined ? "" : running ? "running" : "stopped", signals?.join(", "), reference,
    planned === undefined ? "" : `planned for ${plannedTime(event, windows)}`, found && `found ${found === "fault" ? "a fault" : found}`,
    ...Object.entries({...values, ...covariates}).map(([name, value]) => `${name} ${value === null ? "missing" : figure(value)}`),
  ].filter(Boolean).join(", ");
  const name = event.is_move ? "Order moved" : type === "environment" && !details ? "Note" : EVENT_NAMES[type];
  return details ? `${name}: ${details}` : name;
}

function eventRow(event, {prediction, windows}) {
  const time = shownTime(event.time, event.is_date), words = inWords(event, windows), label = `${words}, dated ${time}`;
  const undo = event.retraction
    ? element("span", {}, `taken back${event.retraction.by ? ` by ${event.retraction.by}` : ""}`, small(event.retraction.entered && shownTime(event.retraction.entered)))
    : event.type !== "retract" && actionButton("Take back", label, {unit: prediction.unit, kind: "take_back", event, label});
  const row = [
    element("span", {}, time, small(event.is_waiting && "It counts once this time has come.")), words, element("span", {className: "note"}, event.note ?? ""),
    element("span", {}, event.by ?? "", small(event.entered && shownTime(event.entered))), undo,
  ];
  return Object.assign(row, {className: event.retracted ? "retracted" : ""});
}
