// The fleet page. Names come from outside, so everything goes in as text and never as markup.
const PAGE_SIZE = 25, REFRESH_MS = 2000;
const ACTIONS = {replace: "■ Replace", repair: "▲ Repair", inspect: "● Inspect", none: "Nothing"};
const $ = (id) => document.getElementById(id);
const listing = {search: "", offset: 0};
let shownVersion, shownUnit, latestRefresh = 0, plotly;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const figure = (value) => value.toLocaleString("en", value >= 100 ? {maximumFractionDigits: 0} : {maximumSignificantDigits: 3});
const percent = (chance) => chance < 0.001 ? "< 0.1 %" : chance > 0.999 ? "> 99.9 %" : `${(100 * chance).toFixed(1)} %`;
const tile = ([label, value]) => element("li", {}, element("b", {}, value), label);
const action = (name) => element("span", {className: `action ${name}`}, ACTIONS[name]);

// A prediction in words: the life left, its interval, and the next order.
function describe({status, remaining_life: life, recommendation: {due_in}, time_unit}) {
  const shown = (value) => value === null ? `> ${figure(life.horizon)}` : figure(value);
  const quantiles = life.quantiles.toSorted((a, b) => a.probability - b.probability);
  const [low, high] = [quantiles[0], quantiles.at(-1)], running = status === "ok";
  return {
    left: running ? `${shown(life.median)} ${time_unit}` : status.replace("_", " "),
    interval: running && low ? `${shown(low.life)} – ${shown(high.life)}` : "–",
    coverage: low ? `${Math.round(100 * (high.probability - low.probability))} % interval` : "Interval",
    due: due_in === null ? "–" : due_in ? `in ${figure(due_in)} ${time_unit}` : "now",
  };
}

function row(prediction) {
  const {left, interval, coverage, due} = describe(prediction);
  const labelled = (label, text) => {
    const cell = element("td", {title: label}, text);
    cell.dataset.label = label;
    return cell;
  };
  return element("tr", {},
    element("td", {}, element("a", {href: `#unit=${encodeURIComponent(prediction.unit)}`}, prediction.unit)),
    element("td", {}, action(prediction.recommendation.action)),
    labelled("Life left", left), labelled(coverage, interval), labelled("Next order", due),
    element("td", {}, prediction.recommendation.reason));
}

async function get(path) {
  const answer = await fetch(path);
  if (!answer.ok) throw new Error((await answer.json()).error);
  return answer;
}

// Each view is loaded first, and returns the step that shows it.
async function loadFleet({actions}) {
  const answer = await get(`api/units?${new URLSearchParams({...listing, limit: PAGE_SIZE})}`);
  const predictions = await answer.json(), total = Number(answer.headers.get("X-Total-Count"));
  return () => {
    const labels = {replace: "to replace", repair: "to repair", inspect: "to inspect", none: "need nothing now"};
    $("totals").replaceChildren(...Object.entries(labels).map(([name, label]) => tile([label, figure(actions[name] ?? 0)])));
    const focused = document.activeElement.closest("#units a")?.href;
    $("units").replaceChildren(...predictions.map(row));
    [...$("units").querySelectorAll("a")].find((link) => link.href === focused)?.focus({preventScroll: true});
    const place = total ? `${figure(listing.offset + 1)} to ${figure(listing.offset + predictions.length)} of ${figure(total)}` : "No units";
    if ($("place").textContent !== place) $("place").textContent = place;
    $("earlier").disabled = !listing.offset;
    $("later").disabled = listing.offset + PAGE_SIZE >= total;
  };
}

async function loadUnit(unit) {
  plotly ??= new Promise((onload, onerror) => document.head.append(element("script", {src: "static/plotly.js", onload, onerror})));
  const {prediction, figures} = await (await get(`page/charts?${new URLSearchParams({unit})}`)).json();
  await plotly;
  return () => {
    const {left, interval, coverage, due} = describe(prediction), {recommendation: advice, environment: {state}} = prediction;
    $("advice").replaceChildren("Order now: ", action(advice.action), ". ", advice.reason);
    const time = typeof prediction.time === "string" ? new Date(prediction.time).toLocaleString() : `time ${figure(prediction.time)}`;
    $("when").textContent = `As of ${time}, after ${figure(prediction.sequence)} events. Model: ${prediction.model}.` +
      prediction.disagreements.map(({signal, kind}) => ` Warning: ${signal} is ${kind}.`).join("");
    const facts = {"Life left": left, [coverage]: interval, "Fails within the lead time": percent(advice.risk), "Next order": due,
                   "Age": `${figure(prediction.age)} ${prediction.time_unit}`, ...(state && {"State": state})};
    $("facts").replaceChildren(...Object.entries(facts).map(tile));
    if ($("charts").children.length !== figures.length) {
      clearCharts();
      $("charts").append(...figures.map(() => element("figure", {}, element("figcaption", {}), element("div", {}))));
    }
    figures.forEach(({title, data, layout}, index) => {
      const [caption, place] = $("charts").children[index].children;
      caption.textContent = title;
      Plotly.react(place, data, layout, {responsive: true, displayModeBar: false});
    });
  };
}

function clearCharts() {
  $("charts").querySelectorAll("figure > div").forEach((place) => Plotly.purge(place));
  $("charts").replaceChildren();
}

function navigate() {
  shownUnit = new URLSearchParams(location.hash.slice(1)).get("unit");
  $("fleet").hidden = shownUnit !== null;
  $("unit").hidden = shownUnit === null;
  $("name").textContent = document.title = shownUnit ?? "Fleet";
  for (const id of ["advice", "when", "facts"]) $(id).replaceChildren();
  clearCharts();
  document.querySelector("main > div:not([hidden]) h1").focus();
  return refresh(true);
}

async function refresh(always) {
  const own = ++latestRefresh;
  let trouble;
  try {
    const summary = await (await get("page/summary")).json();
    if (always || summary.version !== shownVersion) {
      const show = await (shownUnit === null ? loadFleet(summary) : loadUnit(shownUnit));
      if (own !== latestRefresh) return;
      show();
      shownVersion = summary.version;
    }
    trouble = summary.troubles.join("; ");
  } catch (error) {
    trouble = error instanceof TypeError ? "the service does not answer" : error.message;
  }
  $("trouble").hidden = !trouble;
  $("trouble").textContent = `This may be out of date: ${trouble}.`;
}

const list = (changes) => refresh(Object.assign(listing, changes));
$("search").addEventListener("input", () => list({search: $("search").value, offset: 0}));
$("earlier").addEventListener("click", () => list({offset: Math.max(listing.offset - PAGE_SIZE, 0)}));
$("later").addEventListener("click", () => list({offset: listing.offset + PAGE_SIZE}));
addEventListener("hashchange", navigate);

for (await navigate(); ; await refresh(false)) await new Promise((wake) => setTimeout(wake, REFRESH_MS));
