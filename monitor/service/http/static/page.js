// Chooses the view, and keeps it up to date. A view's loader fetches its data, and returns the step that shows it.
import {$, explained, get} from "./common.js";
import {closeEntry, watchEntries} from "./entries.js";
import {chosenGroup, loadFleet, openListing, watchListing} from "./fleet.js";
import {loadOutlook, watchOutlook} from "./outlook.js";
import {isUtcMidnight, shownTime} from "./times.js";
import {loadUnit, openUnit, watchUnit} from "./unit.js";
import {loadScorecard, loadWork} from "./work.js";

const REFRESH_MS = 2000;
const REST_RATIO = 5;  // a view that is slow to make is asked for less often, to leave the service time for events
const LOADERS = {fleet: loadFleet, work: loadWork, outlook: loadOutlook, scorecard: loadScorecard, unit: loadUnit};
let view, unit, shownVersion, latestRefresh = 0;

function navigate() {
  const place = new URLSearchParams(location.hash.slice(1));
  view = Object.keys(LOADERS).find((name) => place.has(name)) ?? "fleet";
  unit = place.get("unit");
  for (const name in LOADERS) $(name).hidden = name !== view;
  for (const link of $("views").children) link.ariaCurrent = link.dataset.view === view ? "page" : null;
  closeEntry();
  openUnit(unit);
  if (view === "fleet") openListing(place);
  const heading = $(view).querySelector("h1");
  document.title = heading.textContent;
  heading.focus();
  return refresh(true);
}

async function refresh(always) {
  const own = always ? ++latestRefresh : latestRefresh;
  let trouble;
  try {
    const summary = await get("page/summary", {group: view === "fleet" ? chosenGroup() : ""});
    if (always || summary.version !== shownVersion) {
      const show = await LOADERS[view](summary, unit);
      if (own !== latestRefresh) return;
      show();
      shownVersion = summary.version;
    }
    trouble = [...summary.troubles, ...oldNews(summary)].join("; ");
  } catch (error) {
    trouble = explained(error);
  }
  $("trouble").hidden = !trouble;
  $("trouble").textContent = `This may be out of date: ${trouble}.`;
}

// A fleet that has gone quiet as a whole would otherwise look up to date.
function oldNews({all_silent_since: since}) {
  return since ? [`no machine has reported since ${shownTime(since, isUtcMidnight(since))}, and every forecast assumes that they ran on`] : [];
}

watchEntries(() => refresh(true));
watchListing(() => refresh(true));
watchOutlook(() => refresh(true));
watchUnit(() => refresh(true));
addEventListener("hashchange", navigate);
await navigate();
for (let took = 0; ;) {
  await new Promise((wake) => setTimeout(wake, Math.max(REFRESH_MS, Math.min(REST_RATIO * took, 60_000))));
  const started = performance.now();
  await refresh(false);
  took = performance.now() - started;
}
