// The fleet's failures, work, spares and cost in each coming period.
import {clearCharts, drawCharts} from "./charts.js";
import {$, element, figure, get, refill, setOptions, table, tile} from "./common.js";
import {isUtcMidnight, momentOf, shownDay, shownTime} from "./times.js";

const MOST_ROWS = 300;
const KINDS = {failures: "Failures", work: "Planned jobs", spares: "Spares", cost: "Cost"};
const HEADINGS = Object.values(KINDS);
const interval = ({low, high}) => low < high ? `${figure(low)} to ${figure(high)}` : "";
const amount = (own) => own.mean === null ? "–" : [figure(own.mean), interval(own) && `(${interval(own)})`].join(" ");
const cells = (amounts) => Object.keys(KINDS).map((kind) => amount(amounts[kind]));

export function watchOutlook(reload) {
  $("ahead").addEventListener("change", reload);
  $("ahead").addEventListener("submit", (event) => event.preventDefault());
}

export async function loadOutlook({groups}) {
  const form = $("ahead");
  setOptions(form.group, [["", "All"], ...groups.map((group) => [group, group])]);
  form.group.parentElement.hidden = !groups.length;
  const outlook = await get("api/outlook", Object.fromEntries(new FormData(form))).catch((error) => {
    if (error instanceof TypeError) throw error;
    return {notes: [`There is no outlook: ${error.message}.`], periods: [], groups: [], parts: []};
  });
  return () => {
    const {total, periods, parts} = outlook;
    const known = Object.entries(KINDS).filter(([kind]) => total && total[kind].mean !== null);
    $("ahead-totals").replaceChildren(...known.map(([kind, name]) => tile([name.toLowerCase(), figure(total[kind].mean), interval(total[kind])])));
    const notes = total ? [`For ${figure(outlook.units)} units, from ${shownTime(outlook.now, isUtcMidnight(outlook.now))}. Ranges are 90 % intervals.`, ...outlook.notes] : outlook.notes;
    $("ahead-notes").replaceChildren(...notes.map((note) => element("p", {className: "quiet"}, note)));
    refill($("ahead-periods"), table(["From", ...HEADINGS], periods.map((period) => [shownDay(period.from, isUtcMidnight(period.from)), ...cells(period)]), ""));
    showShares($("ahead-groups"), "Group", outlook.groups.map((own) => [own.group ?? "(none)", ...cells(own.total)]));
    showShares($("ahead-parts"), "Part", parts.map((own) => [[own.model, own.component].filter(Boolean).join(": "), ...cells(own.total)]));
    if (total) drawCharts($("ahead-chart"), [chartOf(periods)], () => !$("outlook").hidden);
    else clearCharts($("ahead-chart"));
  };
}

function showShares(section, heading, rows) {
  section.hidden = rows.length < 2;
  refill(section.lastChild, table([heading, ...HEADINGS], rows.slice(0, MOST_ROWS)));
}

function chartOf(periods) {
  const of = (read) => periods.map(({failures}) => read(failures)), axis = {gridcolor: "#e7eaee", automargin: true};
  const error_y = {array: of(({high, mean}) => high - mean), arrayminus: of(({low, mean}) => mean - low), color: "#344054"};
  return {
    title: "Failures in each period, with 90 % intervals",
    data: [{type: "bar", x: periods.map(({from}) => momentOf(from)), y: of(({mean}) => mean), marker: {color: "#0072b2"}, error_y}],
    layout: {
      height: 280, margin: {l: 40, r: 12, t: 12, b: 30}, dragmode: false, font: {color: "#344054"},
      xaxis: {...axis, type: typeof periods[0].from === "string" ? "date" : "linear"}, yaxis: axis,
    },
  };
}
