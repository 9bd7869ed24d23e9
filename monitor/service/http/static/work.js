// The schedule, the work list and the scorecard.
import {$, action, buttons, element, figure, get, percent, refill, small, table, tile, unitLink} from "./common.js";
import {adviceButtons, orderButtons} from "./entries.js";
import {isUtcMidnight, momentOf, shownDay, shownTime, withLocalTimes} from "./times.js";

const MOST_ROWS = 300;
const JOB_HEADINGS = ["Unit", "Work", "Status", "When", "Fails before the work", "Failure expected", "Why", ""];
const withGroup = ({unit, group, component}) => element("span", {}, unitLink(unit), component && `: ${component}`, small(group));

export async function loadWork() {
  for (const link of $("downloads").children) link.search = new URLSearchParams({timezone: Intl.DateTimeFormat().resolvedOptions().timeZone});
  const plan = await get("api/work");
  return () => {
    const hasWindows = "windows" in plan, {at_risk = [], spares = [], work} = plan;
    const notes = hasWindows
      ? [`As of ${shownTime(plan.now, isUtcMidnight(plan.now))}. Only the first window's jobs are firm. Solid ones are ordered, and dashed ones are proposed.`, ...plan.notes]
      : ["Start the service with --windows, and work is assigned to your shutdowns."];
    $("notes").replaceChildren(...notes.map((note) => element("p", {className: "quiet"}, note)));
    $("outcome").replaceChildren(...(hasWindows ? [
      ["jobs in windows", figure(plan.orders.length)],
      ["expected saving", figure(plan.saving), "compared with running those units to failure"],
      ["failures expected by the last window", plan.expected_failures.toFixed(1), `${plan.expected_failures_without_work.toFixed(1)} with no work`],
      ...(plan.tenth_more ? [["more would be saved with a tenth more budget", figure(plan.tenth_more.saving), `for ${figure(plan.tenth_more.spent)} more spent`]] : []),
    ] : []).map(tile));
    const isWholeDay = (time) => plan.windows.some((window) => window.all_day && window.time === time);
    const orderedFor = ({unit, component, ordered_for}) => shownDay(ordered_for, work.some((job) =>
      job.unit === unit && [null, component].includes(job.component) && job.dates.includes("time") && momentOf(job.time) === momentOf(ordered_for)));
    refill($("timeline"), ...(plan.windows ?? []).map((window, place) => timelineEntry(window, plan.orders.filter((job) => job.window === place))));
    $("at-risk").hidden = !at_risk.length;
    refill($("at-risk").lastChild, table(["Unit", "Fails before the work", "First window", "Ordered for"],
      at_risk.slice(0, MOST_ROWS).map((own) => [withGroup(own), own.status === "ok" ? percent(own.risk) : own.status.replace("_", " "),
        own.lost_place ? "its best window is full" : shownDay(own.first_window, isWholeDay(own.first_window)), orderedFor(own)])));
    const urgent = work.filter((job) => job.cannot_wait);
    $("cannot-wait").hidden = !urgent.length;
    refill($("cannot-wait").lastChild, table(JOB_HEADINGS, urgent.slice(0, MOST_ROWS).map(jobRow)));
    refill($("jobs"), table(JOB_HEADINGS, work.slice(0, MOST_ROWS).map(jobRow)),
      work.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${figure(work.length)}. The CSV has them all.` : "");
    $("spares").hidden = !spares.length;
    $("spares").lastChild.replaceChildren(table(["From", "Model", "Expected", "90 % interval"],
      spares.map((own) => [shownDay(own.from, isUtcMidnight(own.from)), [own.model, own.component].filter(Boolean).join(": "), own.mean.toFixed(1), `${own.low} to ${own.high}`])));
  };
}

function timelineEntry({time, all_day, group, used, capacity, budget, spent, why_not_full}, orders) {
  const links = orders.slice(0, MOST_ROWS).map((order) => {
    const link = unitLink(order.unit, {className: `${order.action} ${order.ordered ? "ordered" : ""}`});
    link.append(`: ${order.action}${order.component ? ` ${order.component}` : ""}${order.ordered ? ", ordered" : ""}`);
    return link;
  });
  return element("li", {},
    element("div", {}, element("b", {}, shownTime(time, all_day)), small(group)),
    element("div", {}, element("meter", {max: (capacity ?? budget) || 1, value: capacity === null ? spent : used, ariaLabel: "Room used"}),
      small(capacity === null ? `${used} machines` : `${used} of ${capacity} machines`),
      budget !== null && small(`${figure(spent)} of ${figure(budget)} spent`)),
    element("div", {}, ...links, small(why_not_full)));
}

function jobRow(job) {
  const about = [job.action, job.component, "of", job.unit, job.reference].filter(Boolean).join(" ");
  const isProposed = job.needs_date && momentOf(job.time) > momentOf(job.as_of);
  const controls = job.status === "ordered" ? orderButtons : adviceButtons;
  return [
    element("span", {}, withGroup(job), small(job.shared_with.length && `and ${job.shared_with.join(", ")}`)), action(job.action),
    element("span", {}, job.cannot_wait && element("b", {className: "failed"}, "cannot wait, "), job.status,
      job.at_risk && !job.cannot_wait && ", at risk", job.needs_date && ", needs a date", small(job.reference)),
    job.time === null ? job.cannot_wait ? "now" : "–" : element("span", {}, shownTime(job.time, job.dates.includes("time")), small(isProposed && "proposed")), percent(job.risk),
    shownDay(job.failure_expected, job.dates.includes("failure_expected")),
    element("small", {}, withLocalTimes({keepsDates: job.dates.includes("last_reading")}, job.reason)), buttons(...controls(job.unit, job, about, job.shared_with)),
  ];
}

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
    withGroup(run), shownDay(run.end, runs.every(({end}) => isUtcMidnight(end))), run.failed ? "failure" : "work", `${figure(run.length)} ${time_unit}`, share(run.held), share(run.error),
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
