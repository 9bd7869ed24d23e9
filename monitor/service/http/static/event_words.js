// This module puts an event into words.
import {figure} from "./common.js";
import {plannedTime} from "./times.js";

const EVENT_NAMES = {
  reading: "Reading", environment: "Conditions", repair: "Repaired", failure: "Failed", install: "Installed", alarm: "Alarm",
  sensor_change: "Sensor changed", order: "Ordered", cancel: "Order cancelled", inspection: "Inspected", retract: "Taken back", retire: "Retired",
};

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
