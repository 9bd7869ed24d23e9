// Drawing a unit's figures, in the reader's own time zone and colours.
import {element} from "./common.js";
import {isUtcMidnight} from "./times.js";

const DARK_COLOURS = {"#344054": "#d5dbe5", "#e7eaee": "#2c3545", "#0072b2": "#62b6ea", "#667085": "#98a2b3", "#d55e00": "#f2853d"};
export const darkTheme = matchMedia("(prefers-color-scheme: dark)");
let library;

function loadLibrary() {
  return library ??= new Promise((onload, reject) => document.head.append(element("script", {
    src: "static/plotly.js", onload, onerror: () => { library = null; reject(new Error("the chart library did not load")); },
  })));
}

export function clearCharts(place) {
  place.querySelectorAll("figure > div").forEach((chart) => window.Plotly?.purge(chart));
  place.replaceChildren();
}

export async function drawCharts(place, figures, isStillWanted) {
  await loadLibrary();
  if (!isStillWanted()) return;
  if (place.querySelectorAll("figure").length !== figures.length) {
    clearCharts(place);
    place.append(...figures.map(() => element("figure", {}, element("figcaption", {}), element("div", {}))));
  }
  figures.map(forThisReader).forEach(({title, data, layout: {height, ...layout}}, index) => {
    const [caption, chart] = place.children[index].children;
    caption.textContent = title;
    chart.style.height = `${height}px`;  // on a resize, Plotly takes its size from the element
    window.Plotly.react(chart, data, {...layout, autosize: true, paper_bgcolor: "transparent", plot_bgcolor: "transparent"}, {responsive: true, displayModeBar: false});
  });
}

function forThisReader(figure) {
  const copy = JSON.parse(JSON.stringify(figure), (key, value) => darkTheme.matches && /color$/.test(key) && DARK_COLOURS[value] || value);
  const isByDay = copy.data[0].x.every(isUtcMidnight);
  const local = (ms) => {
    const date = new Date(ms - (isByDay ? 0 : 60_000 * new Date(ms).getTimezoneOffset()));
    return ms === null || !(date.getUTCFullYear() < 10_000) ? null : date.toISOString().slice(0, 23);
  };
  for (const axis of ["x", "y"].filter((name) => copy.layout[`${name}axis`].type === "date")) {
    for (const trace of copy.data) trace[axis] = trace[axis].map(local);
    for (const shape of axis === "x" ? copy.layout.shapes ?? [] : []) Object.assign(shape, {x0: local(shape.x0), x1: local(shape.x1)});
  }
  return copy;
}
