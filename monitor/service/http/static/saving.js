// Sending an entry. Each has an id, so sending it twice is sending it once, and the journal can say whether it arrived.
import {$, get, momentOf} from "./common.js";

const SLOW_MS = 4000, ANSWER_MS = 20_000, CONFIRM_MS = 20_000, POLL_MS = 400;
let isBusy = false, awaitingToken = null;

export const newId = () => [...crypto.getRandomValues(new Uint8Array(8))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

export function say(text, isError = false) {
  Object.assign($("saved"), {textContent: text, className: isError ? "failed" : ""}).scrollIntoView({block: "nearest"});
}

// What was refused for want of the token goes again, and nothing else.
export const sendAgainWithToken = () => awaitingToken?.();

export async function send(event, whenSaved) {
  if (isBusy) return;
  setBusy(true);
  awaitingToken = null;
  const tell = (...message) => $("name").textContent === event.unit && say(...message);
  tell("Saving…");
  const slow = setTimeout(() => tell("Still saving. The service is slow to answer."), SLOW_MS);
  try {
    const {refusal, needsToken, isUnsure} = await post(event);
    if (needsToken) awaitingToken = () => send(event, whenSaved);
    if (refusal) return tell(`Not saved: ${refusal}.`, true);
    if (await reachesJournal(event, isUnsure ? SLOW_MS : CONFIRM_MS)) {
      clearTimeout(slow);
      await whenSaved();
      return tell({retract: "Taken back.", cancel: "Cancelled."}[event.type] ?? "Saved.");
    }
    tell(isUnsure
      ? "The service did not answer, so this may or may not be saved. Try again: it will not be entered twice."
      : "It was sent, but has not reached the unit's journal. If it does not appear, the dead-letter topic has the reason.", true);
  } finally {
    clearTimeout(slow);
    setBusy(false);
  }
}

function setBusy(busy) {
  isBusy = busy;
  $("unit").ariaBusy = String(busy);
}

async function post(event) {
  const token = $("record").elements.token;
  const headers = {"Content-Type": "application/x-ndjson", "X-Requested-With": "fetch", ...(token.value && {Authorization: `Bearer ${token.value}`})};
  try {
    const answer = await fetch("events", {method: "POST", headers, body: JSON.stringify(event), signal: AbortSignal.timeout(ANSWER_MS)});
    if (answer.status === 401) {
      $("token").hidden = false;
      token.focus();
      return {refusal: token.value ? "that is not the service's token" : "enter the service's token, and try again", needsToken: true};
    }
    if (answer.status >= 500 && answer.status !== 507) return {isUnsure: true};
    const {error, rejected, ignored} = await answer.json();
    return {refusal: error ?? (rejected[0] ?? ignored?.[0])?.reason};
  } catch {
    return {isUnsure: true};
  }
}

// On Kafka an answer says only that the broker has the event.
async function reachesJournal(event, patience) {
  for (const deadline = Date.now() + patience; Date.now() < deadline; await new Promise((wake) => setTimeout(wake, POLL_MS))) {
    const listed = await get("page/events", {unit: event.unit, id: event.id}, AbortSignal.timeout(patience)).catch(() => null);
    if (listed && showsIt(listed.events, event)) return true;
  }
  return false;
}

function showsIt(newestFirst, event) {
  const standing = newestFirst.filter(({type, retracted}) => !retracted && type !== "retract");
  if (event.type === "retract") return !standing.some(({type}) => type === event.of);
  if (event.type === "order") return standing[0]?.type === "order" && String(momentOf(standing[0].planned)) === String(momentOf(event.planned));
  return standing[0]?.type === event.type;
}
