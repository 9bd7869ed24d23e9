// A unit's events, with who entered or took back each one.
import {$, element, figure, refill, small, table} from "./common.js";
import {actionButton} from "./entries.js";
import {inWords} from "./event_words.js";
import {shownTime} from "./times.js";

export const EVENTS_AT_ONCE = 25;

export function showEvents({events, total}, offset, unit) {
  refill($("events"), table(["When", "What", "Note", "Entered by", ""], events.map((event) => eventRow(event, unit))));
  $("event-place").textContent = total ? `${figure(offset + 1)} to ${figure(offset + events.length)} of ${figure(total)}` : "";
  $("newer").disabled = !offset;
  $("older").disabled = offset + EVENTS_AT_ONCE >= total;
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
