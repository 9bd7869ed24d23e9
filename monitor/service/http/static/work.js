// The schedule, the work list and the scorecard.
import {$, action, element, figure, get, percent, refill, shownTime, small, table, tile, unitLink} from "./common.js";

const MOST_ROWS = 300;
const JOB_HEADINGS = ["Unit", "Work", "Status", "When", "Fails first", "Failure expected", "Why"];
const day = (time) => time === null ? "–" : shownTime(time, false);
const withGroup = ({unit, group, component}) => element("span", {}, unitLink(unit), component && `: ${component}`, small(group));
const isWithin = (group, wanted) => !wanted || `${group}/`.startsWith(`${wanted}/`);

export async function loadWork() {
  for (const link of $("downloads").children) link.search = new URLSearchParams({timezone: Intl.DateTimeFormat().resolvedOptions().timeZone});
  const plan = await get("api/work");
  return () => {
    const hasWindows = "windows" in plan, {at_risk = [], spares = [], work} = plan;
    const notes = hasWindows
      ? [`As of ${shownTime(plan.now)}. Only the first window's jobs are firm. Solid ones are ordered, and dashed ones are proposed.`, ...plan.notes]
      : ["Start the service with --windows, and work is assigned to your shutdowns."];
    $("notes").replaceChildren(...notes.map((note) => element("p", {className: "quiet"}, note)));
    $("outcome").replaceChildren(...(hasWindows ? [
      ["jobs in windows", figure(plan.orders.length)],
      ["expected saving", figure(plan.saving), "beside running those units to failure"],
      ["failures expected by the last window", plan.expected_failures.toFixed(1), `${plan.expected_failures_without_work.toFixed(1)} with no work`],
      ...(plan.tenth_more ? [["more would be saved with a tenth more budget", figure(plan.tenth_more.saving), `for ${figure(plan.tenth_more.spent)} more spent`]] : []),
    ] : []).map(tile));
    const unplaced = new Set(plan.orders);
    refill($("timeline"), ...(plan.windows ?? []).map((window) => timelineEntry(window, unplaced)));
    $("at-risk").hidden = !at_risk.length;
    refill($("at-risk").lastChild, table(["Unit", "Fails first", "First window", "Ordered for"],
      at_risk.slice(0, MOST_ROWS).map((own) => [withGroup(own), percent(own.risk), day(own.first_window), day(own.ordered_for)])));
    const urgent = work.filter((job) => job.cannot_wait);
    $("cannot-wait").hidden = !urgent.length;
    refill($("cannot-wait").lastChild, table(JOB_HEADINGS, urgent.slice(0, MOST_ROWS).map(jobRow)));
    refill($("jobs"), table(JOB_HEADINGS, work.slice(0, MOST_ROWS).map(jobRow)),
      work.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${figure(work.length)}. The CSV has them all.` : "");
    $("spares").hidden = !spares.length;
    $("spares").lastChild.replaceChildren(table(["From", "Model", "Expected", "90 % interval"],
      spares.map((own) => [day(own.from), [own.model, own.component].filter(Boolean).join(": "), own.mean.toFixed(1), `${own.low} to ${own.high}`])));
  };
}

function timelineEntry({time, group, used, capacity, budget, spent, why_not_full}, unplaced) {
  const fitting = [...unplaced].filter((order) => order.time === time && isWithin(order.group, group));
  const units = new Set([...new Set(fitting.map(({unit}) => unit))].slice(0, used)), orders = fitting.filter(({unit}) => units.has(unit));
  orders.forEach((order) => unplaced.delete(order));
  const links = orders.slice(0, MOST_ROWS).map((order) => {
    const link = unitLink(order.unit, {className: `${order.action} ${order.ordered ? "ordered" : ""}`});
    link.append(`: ${order.action}${order.component ? ` ${order.component}` : ""}${order.ordered ? ", ordered" : ""}`);
    return link;
  });
  return element("li", {},
    element("div", {}, element("b", {}, shownTime(time)), small(group)),
    element("div", {}, element("meter", {max: (capacity ?? budget) || 1, value: capacity === null ? spent : used, ariaLabel: "Room used"}),
      small(capacity === null ? `${used} machines` : `${used} of ${capacity} machines`),
      budget !== null && small(`${figure(spent)} of ${figure(budget)} spent`)),
    element("div", {}, ...links, small(why_not_full)));
}

const jobRow = (job) => [
  element("span", {}, withGroup(job), small(job.shared_with.length && `and ${job.shared_with.join(", ")}`)), action(job.action),
  element("span", {}, job.cannot_wait && element("b", {className: "failed"}, "cannot wait, "), job.status,
    job.at_risk && !job.cannot_wait && ", at risk", job.needs_date && ", needs a date", small(job.reference)),
  job.cannot_wait && job.time === null ? "now" : day(job.time), percent(job.risk), day(job.failure_expected), element("small", {}, job.reason),
];

const CALL_HEADINGS = ["Model", "Confirmed by a fault or a failure", "False: nothing was found", "Faded by themselves", "Ended by work"];
const callRow = (counts) => [counts.model, ...[counts.confirmed, counts.false, counts.faded, counts.acted_on].map(figure)];

export async function loadScorecard() {
  const {models, calls} = await get("api/scorecard"), share = (value) => value === null ? "–" : `${Math.round(100 * value)} %`;
  const row = (name, own, time_unit) => [
    name, figure(own.failures), own.expected_failures.toFixed(1), figure(own.replaced_first), share(own.coverage), share(own.error),
    own.warning_time === null ? "–" : `${figure(own.warning_time)} ${time_unit}`, figure(own.failures_without_warning),
  ];
  const rows = models.flatMap((own) => [
    row(own.model, own, own.time_unit),
    ...own.components.map((part) => row(small(part.component), part, own.time_unit)),
    ...(own.fits.length > 1 ? own.fits.map((fit) => row(small(`fit ${fit.fit}`), fit, own.time_unit)) : []),
  ]);
  const runs = models.flatMap(({runs, time_unit}) => runs.map((run) => [
    withGroup(run), day(run.end), run.failed ? "failure" : "work", `${figure(run.length)} ${time_unit}`, share(run.held), share(run.error),
    !run.failed ? "–" : run.warning_time ? `${figure(run.warning_time)} ${time_unit}` : "none",
  ]));
  const headings = ["Model", "Failures", "Expected", "Worked on first", "Intervals held", "Error, as a share of life", "Usual warning", "Failures with no warning"];
  return () => $("scores").replaceChildren(
    ...models.map(({model, verdict, summary}) => element("p", {className: verdict === "not_to_be_trusted" ? "warning" : ""}, `${model}: ${summary}`)),
    table(headings, rows, "No unit has failed, or been repaired or replaced, yet."),
    ...(calls.length ? [element("h2", {}, "Calls that a unit was abnormal"), table(CALL_HEADINGS, calls.map(callRow))] : []),
    ...(runs.length ? [element("h2", {}, "The runs behind these figures, newest first"),
      table(["Unit", "Ended", "By", "Ran for", "Intervals held", "Error, as a share of life", "Warning"], runs.slice(0, MOST_ROWS))] : []));
}
