// The frame: routing, the poll that keeps every view live, and the bar and banners at the top.
//
// A view is `{element, show(route), refresh(), tick?(), key?(name)}`. `refresh` runs when the
// store has changed, and `tick` after every poll.

import { get, known, NoAnswer, Refusal } from "./api.js";
import { arraysView } from "./arrays.js";
import { detectionsView } from "./detections.js";
import { ask, fill, h, table, toast, whenChanged } from "./dom.js";
import { eventsView } from "./events.js";
import * as format from "./format.js";
import { adoptToken } from "./review.js";
import { sitesView } from "./sites.js";

const POLL_MS = 1000;
const HIDDEN_POLL_MS = 10000;
const VIEWS = new Map([
  ["events", () => eventsView("events")],
  ["review", () => eventsView("review")],
  ["detections", detectionsView],
  ["sites", sitesView],
  ["arrays", arraysView],
]);
const KEYS = [
  ["j  k", "Next and previous event"],
  ["c", "Confirm"],
  ["g", "Give to another site, or change the type"],
  ["x", "Reject"],
  ["n", "Add a note"],
  ["u", "Undo: back to the automatic verdict"],
  ["f", "Next figure"],
  ["Esc", "Close the event"],
  ["1 – 5", "Switch view"],
];

const $ = (id) => document.getElementById(id);
let view, viewName, seenSeq, lostSince, timer;

function route() {
  adoptToken();
  if (!known.status) return;
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [wanted, id] = path.split("/");
  const name = VIEWS.has(wanted) ? wanted : "events";
  if (name !== viewName) {
    [view, viewName] = [VIEWS.get(name)(), name];
    fill($("view"), view.element);
    for (const link of document.querySelectorAll("nav a")) {
      link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
    }
  }
  return view.show({ id, query: Object.fromEntries(new URLSearchParams(query)) });
}

async function poll() {
  try {
    await update(await get("status"));
    lostSince = null;
  } catch (error) {
    const offline = error instanceof NoAnswer;
    if (!offline && !(error instanceof Refusal)) console.error(error);
    lostSince ??= new Date().toISOString();
    showState("bad", "Disconnected");
    showBanners(known.status?.alerts ?? [], lostText(offline ? null : error.message));
  }
  clearTimeout(timer);
  timer = setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
}

async function update(status) {
  const changed = status.setup !== known.status?.setup || lostSince;
  if (changed) {
    const [sites, arrays] = await Promise.all([get("sites"), get("arrays")]);
    known.sites = new Map(sites.items.map((site) => [site.site, site]));
    known.arrays = arrays.items;
  }
  known.status = status;
  showStatus(status);
  if (!view) await route();
  else if (changed || status.seq !== seenSeq) await view.refresh();
  seenSeq = status.seq;
  view.tick?.();
}

function showStatus({ live, time, health, alerts, to_review: waiting }) {
  const reached = time ? format.moment(time) : "no data yet";
  if (!live) showState("", "Stored results", time ? `to ${reached} UTC` : "none");
  else if (!health.ok) showState("bad", time ? "Stalled" : "Waiting", reached);
  else showState("good", "Live", time ? `${reached} UTC` : reached);
  const stalled = `Data have stopped arriving. The Arrays view shows each source's state.`;
  showBanners(alerts, live && time && !health.ok && stalled);
  $("simulated").hidden = !known.arrays.some((array) => array.simulated);
  $("to-review").hidden = !waiting;
  $("to-review").textContent = waiting >= 1000 ? "999+" : waiting;
  document.title = waiting ? `(${$("to-review").textContent}) arrayd` : "arrayd";
}

function lostText(reason) {
  const since = `since ${format.clock(lostSince)} UTC${reason ? ` (${reason})` : ""}`;
  return `No answer from arrayd ${since}. What you see may be out of date. Trying again…`;
}

const showState = whenChanged((mood, name, detail) => {
  fill($("state"), h(`i.dot.${mood}`), h("strong", name), detail && h("span", detail));
});

const showBanners = whenChanged((alerts, trouble) => {
  // Of several alerts for one zone, the newest lasts longest and says all.
  const zones = Map.groupBy(alerts, (one) => [one.site, one.radius_km, one.height_km].join());
  const newest = [...zones.values()].map(([first]) => alertBanner(first));
  fill($("banners"), trouble && h("div.banner.bad", trouble), newest);
});

function alertBanner(alert) {
  const size = `radius ${format.rough(alert.radius_km)} km, height ${format.rough(alert.height_km)} km`;
  return h(
    "div.banner.warn",
    h("strong", `Alert at ${format.siteName(alert.site)}`),
    ` until ${format.moment(alert.until).slice(0, 16)} UTC: ${size}, with a `,
    `${format.percent(alert.probability)} chance that the `,
    format.eventLink(alert.event_id, "blast"),
    " triggers nothing outside. ",
    h(
      "span",
      { title: alert.notes?.join(" ") },
      "A statistical estimate, and no clearance for re-entry.",
    ),
  );
}

function showHelp() {
  ask(
    "Keyboard",
    table(
      ["Key", "Action"],
      KEYS.map(([key, text]) => [h("kbd", key), text]),
    ),
  );
}

function switchTheme() {
  const dark = getComputedStyle(document.documentElement).colorScheme === "dark";
  document.documentElement.dataset.theme = localStorage.theme = dark ? "light" : "dark";
}

/** A view's request failed. The next poll says why, or has the view try again. */
function onFailure(event) {
  seenSeq = null;
  if (event.reason instanceof Refusal) toast(event.reason.message);
  if (event.reason instanceof Refusal || event.reason instanceof NoAnswer) event.preventDefault();
}

function onKey(event) {
  const typing = event.target.closest?.("input, select, textarea");
  if (typing || document.querySelector("dialog")) return;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.repeat && !"jk".includes(event.key)) return; // a held key must not decide a whole queue
  const name = [...VIEWS.keys()][event.key - 1];
  if (name) location.hash = `#/${name}`;
  else if (event.key === "?") showHelp();
  else if (!view?.key?.(event.key)) return;
  event.preventDefault();
}

if (localStorage.theme) document.documentElement.dataset.theme = localStorage.theme;
$("theme").onclick = switchTheme;
$("help").onclick = showHelp;
addEventListener("keydown", onKey);
addEventListener("hashchange", route);
addEventListener("reviewed", poll);
addEventListener("unhandledrejection", onFailure);
document.addEventListener("visibilitychange", () => document.hidden || poll());
adoptToken();
poll();
