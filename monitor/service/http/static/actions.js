// What a planner can do to a unit. Each action has its fields, says what it will do, and makes its event.
// `entry` is what the action was opened on, `unit` is the unit as the service describes it, and `chosen` has the fields' values.
import {momentOf, plannedTime, shownTime} from "./times.js";

const WORK = {replace: "replacement", repair: "repair", inspect: "inspection"};
const DONE = {install: "replaced", repair: "repaired", inspection: "inspected"};
const FINDINGS = {
  nothing: " Nothing was found, so the present readings are accepted, and the unit is called abnormal again only if they change further.",
  fault: " A fault was found, so a repair is advised until work is recorded.",
};
export const EVENT_OF = {replace: "install", repair: "repair", inspect: "inspection"};

const hasParts = ({prediction}) => Object.keys(prediction.components ?? {}).length > 0;
const withArticle = (noun) => `${noun === "inspection" ? "an" : "a"} ${noun}`;

function thing(unit, component) {
  const name = unit.prediction.unit;
  return component ? `the ${component} of ${name}` : hasParts(unit) ? `the whole of ${name}` : name;
}

const orderInWords = (unit, order) => `the ${WORK[order.action]} of ${thing(unit, order.component)}${order.reference ? ` (${order.reference})` : ""}`;
const when = (unit, {planned, all_day}) => planned === undefined ? "with no date yet" : `for ${plannedTime({planned, all_day}, unit.windows)}`;
const partField = (entry, unit) => entry.component === undefined && hasParts(unit) ? ["component"] : [];

// This is the service's rule for which orders some work closes.
function closes(type, component, order) {
  const isOnIt = !component || component === order.component;
  return isOnIt && (order.action === "inspect" || type === "install" || (type === "repair" && order.action === "repair"));
}

const closedBy = ({type, order}, unit, component) => unit.prediction.orders.filter((open) => open.id === order?.id || closes(type, component, open));

export const ACTIONS = {
  order: {
    title: (entry) => `Order ${withArticle(WORK[entry.action])}`,
    fields: (entry, unit) => [...partField(entry, unit), "planned", "reference", "note"],
    effect(entry, unit, chosen) {
      const twin = unit.prediction.orders.find(({action, component}) => action === entry.action && component === (chosen.component ?? null));
      return `This orders ${withArticle(WORK[entry.action])} of ${thing(unit, chosen.component)}, ${when(unit, chosen)}.` +
        (twin && twin.id !== entry.id ? " Such an order is open already, so this would be a second one." : "");
    },
    event: (entry, {component, planned, all_day, reference}) => ({type: "order", id: entry.id, action: entry.action, component, planned, all_day, reference}),
    saved: "Ordered.",
  },
  move: {
    title: ({order}) => `Move the ${WORK[order.action]}`,
    fields: () => ["planned", "reference", "note"],
    effect: ({order}, unit, chosen) => chosen.planned === undefined
      ? `This leaves ${orderInWords(unit, {...order, reference: chosen.reference})} ordered, with no date.`
      : `This plans ${orderInWords(unit, {...order, reference: chosen.reference})} ${when(unit, chosen)}.`,
    event: ({order: {id, action, component}}, {planned, all_day, reference}) => ({type: "order", moves: true, id, action, component, planned, all_day, reference}),
    saved: "Moved.",
  },
  cancel: {
    title: ({order}) => `Cancel the ${WORK[order.action]}`,
    fields: () => ["note"],
    effect: ({order}, unit) => `This cancels the order for ${orderInWords(unit, order)}.`,
    event: ({order}) => ({type: "cancel", id: order.id}),
    saved: "Cancelled.",
  },
  work: {
    title: ({type}) => `Record ${withArticle(type === "install" ? "replacement" : type)}`,
    fields: (entry, unit) => [...partField(entry, unit), ...entry.type === "inspection" && unit.prediction.anomaly ? ["found"] : [], "time", "note"],
    effect({type, order, alsoFor = []}, unit, {component, found, time}) {
      const closed = closedBy({type, order}, unit, component);
      const renewal = !component && hasParts(unit) ? " The age of every part starts again." : " Its age starts again.";
      return `This records that ${thing(unit, component)} was ${DONE[type]} at ${shownTime(time)}.` +
        (alsoFor.length ? ` It records the same of ${alsoFor.join(", ")}.` : "") + (type === "install" ? renewal : FINDINGS[found] ?? "") +
        (closed.length ? ` It closes the order for ${closed.map((open) => orderInWords(unit, open)).join(", and for ")}.` : "");
    },
    event(entry, {component, found, time}, unit) {
      // Work closes the orders that came before it by itself, and has to name those that are dated after it.
      const later = closedBy(entry, unit, component).filter((order) => momentOf(time) < momentOf(order.time));
      return {type: entry.type, id: entry.id, component, found, time, closes: later.length ? later.map(({id}) => id) : undefined};
    },
    saved: "Saved.",
  },
  failure: {
    title: () => "Record a failure",
    fields: (entry, unit) => [...partField(entry, unit), "time", "note"],
    effect: (entry, unit, {component, time}) => `This records that ${thing(unit, component)} failed at ${shownTime(time)}.`,
    event: ({id}, {component, time}) => ({type: "failure", id, component, time}),
    saved: "Saved.",
  },
  sensor_change: {
    title: () => "Record a sensor change",
    fields: (entry) => [...entry.signal ? [] : ["signal"], "time", "note"],
    effect: (entry, unit, {signal, time}) =>
      `This records that ${signal ? `the sensor ${signal}` : "every sensor"} of ${unit.prediction.unit} was changed at ${shownTime(time)}.` +
      " A step in the readings at that time then counts as neither wear nor a fault.",
    event: ({id}, {signal, time}) => ({type: "sensor_change", id, signals: signal && [signal], time}),
    saved: "Saved.",
  },
  running: {
    title: ({running}) => running ? "Record a start" : "Record a stop",
    fields: () => ["time", "note"],
    effect: ({running}, unit, {time}) => `This records that ${unit.prediction.unit} has been ${running ? "running" : "stopped"} since ${shownTime(time)}.`,
    event: ({id, running}, {time}) => ({type: "environment", id, running, time}),
    saved: "Saved.",
  },
  note: {
    title: () => "Add a note",
    fields: () => ["note"],
    effect: (entry, unit) => `This adds a note to the history of ${unit.prediction.unit}. It changes no forecast.`,
    event: ({id}) => ({type: "environment", id}),
    saved: "Saved.",
  },
  take_back: {
    title: () => "Take an entry back",
    fields: () => [],
    effect({event, label}) {
      const effects = {order: " The order is removed, with all its moves.", cancel: " The order is open again."};
      const ofOrders = event.is_move ? " The order stays, as it was before this move." : effects[event.type] ?? (event.type in DONE ? " Any order that it closed is open again." : "");
      return `This takes back "${label}". The history keeps it, struck through.${ofOrders}`;
    },
    event: ({event: {type, id, time, is_move}}) => ({type: "retract", of: type, id, time, only_this_time: is_move || type === "cancel" || undefined}),
    saved: "Taken back.",
  },
};
