// Sending an entry. Each has an id, so sending it twice is sending it once, and the journal can say whether it arrived.
import {get} from "./common.js";
import {momentOf} from "./times.js";

const SLOW_MS = 4000, ANSWER_MS = 20_000, CONFIRM_MS = 20_000, POLL_MS = 400;
const NO_ANSWER = "The service did not answer, so this may or may not be saved. Try again: it will not be entered twice.";
const NOT_ARRIVED = "It was sent, but has not reached the unit's journal. Look for it in the history. On Kafka, the dead-letter topic says why an entry was refused.";

export const newId = () => [...crypto.getRandomValues(new Uint8Array(8))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

// Sends the events of one entry. The answer has a `refusal` unless they are known to be saved.
export async function send(events, token, tell) {
  tell("Saving…");
  const slow = setTimeout(() => tell("Still saving. The service is slow to answer."), SLOW_MS);
  try {
    const answer = await post(events, token);
    if (answer.refusal) return answer;
    const arrivals = await Promise.all(events.map((event) => reachesJournal(event, answer.isUnsure ? SLOW_MS : CONFIRM_MS)));
    return arrivals.every(Boolean) ? {} : {refusal: answer.isUnsure ? NO_ANSWER : NOT_ARRIVED, isUnsure: true};
  } finally {
    clearTimeout(slow);
  }
}

async function post(events, token) {
  if (/[^ -~]/.test(token)) return {refusal: "Not saved: the token has a character that no token has, such as a curly quote.", needsToken: true};
  const headers = {"Content-Type": "application/x-ndjson", "X-Requested-With": "fetch", ...(token && {Authorization: `Bearer ${token}`})};
  const body = events.map((event) => JSON.stringify(event)).join("\n");
  try {
    const answer = await fetch("events", {method: "POST", headers, body, signal: AbortSignal.timeout(ANSWER_MS)});
    if (answer.status === 401) {
      return {refusal: `Not saved: ${token ? "that is not the service's token" : "enter the service's token, and save again"}.`, needsToken: true};
    }
    if (answer.status >= 500 && answer.status !== 507) return {isUnsure: true};
    const {error, rejected, ignored} = await answer.json();
    const reason = error ?? (rejected[0] ?? ignored?.[0])?.reason;
    return {refusal: reason && `Not saved: ${reason}.`};
  } catch {
    return {isUnsure: true};
  }
}

export const isSaved = (event) => reachesJournal(event, POLL_MS);

// On Kafka an answer says only that the broker has the event.
async function reachesJournal(event, patience) {
  for (const deadline = Date.now() + patience; Date.now() < deadline; await new Promise((wake) => setTimeout(wake, POLL_MS))) {
    const listed = await get("page/events", {unit: event.unit, id: event.id}, AbortSignal.timeout(Math.max(patience, SLOW_MS))).catch(() => null);
    if (listed && showsIt(listed.events, event)) return true;
  }
  return false;
}

function showsIt(newestFirst, event) {
  const standing = newestFirst.filter(({type, retracted}) => !retracted && type !== "retract");
  const isSameTime = (one, other) => Object.is(momentOf(one), momentOf(other));
  if (event.type === "retract") return !standing.some(({type, time}) => type === event.of && (!event.only_this_time || isSameTime(time, event.time)));
  const [newest] = standing;
  if (newest?.type !== event.type) return false;
  if (event.type === "order") return isSameTime(newest.planned, event.planned) && (!event.moves || newest.reference === event.reference);
  const isNote = event.type === "environment" && event.note !== undefined;
  return event.type === "cancel" || isNote || isSameTime(newest.time, event.time);
}
