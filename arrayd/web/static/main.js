// The frame: routing, the poll that keeps every view live, and the bar and banners at the top.
//
// A view is `{element, show(route), refresh(), tick?(), key?(event), undone?(event)}`. `refresh` runs when the
// store has changed, and `tick` after every poll.

import { addView } from "./add.js";
import { get, known, NoAnswer, Refusal } from "./api.js";
import { arraysView } from "./arrays.js";
import { detectionsView } from "./detections.js";
import { ask, fill, h, table, toast, whenChanged } from "./dom.js";
import { eventsView } from "./events.js";
import * as format from "./format.js";
import { adoptToken, heard, overruled, undo } from "./review.js";
import { sitesView } from "./sites.js";

const POLL_MS = 1000;
const HIDDEN_POLL_MS = 10000;
const VIEWS = new Map([
  ["events", () => eventsView("events")],
  ["review", () => eventsView("review")],
  ["detections", detectionsView],
  ["sites", sitesView],
  ["arrays", arraysView],
  ["add", addView],
  ["teleseisms", () => eventsView("teleseisms")],
]);
const KEYS = [
  ["j  k", "Next and previous event"],
  ["c", "Confirm"],
  ["g", "Give to another site, or change the type"],
  ["x", "Reject"],
  ["n", "Add a note"],
  ["o", "Reopen: back to the automatic verdict"],
  ["u", "Undo your last action"],
  ["f", "Next figure"],
  ["Esc", "Discard the edits, or close the event"],
  ["1 – 7", "Switch view"],
];
const PICKING_KEYS = [
  ["←  →", "Move the cursor; with Shift, far"],
  ["+  -  0", "Zoom in, out, and back"],
  ["b  B  v", "Next and previous band; next steering"],
  ["w", "Begin and end an f-k window"],
  ["[  ]", "Previous and next pick"],
  ["m  ,  .", "Move it to the cursor, or a little"],
  ["a  r  Del", "Snap it with AR-AIC, rename, remove"],
  ["p  s  i", "Add a P, an S or an air wave"],
  ["t  M", "Split the pick off; merge an event"],
  ["z  Enter", "Take back an edit; save"],
];
const REPEATING = ["j", "k", "ArrowLeft", "ArrowRight", ",", "."];
const BEHIND_S = 300;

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
  } catch (error) {
    const offline = error instanceof NoAnswer;
    if (!offline && !(error instanceof Refusal)) console.error(error);
    lostSince ??= new Date().toISOString();
    known.lost = true;
    showState("bad", "Disconnected");
    showBanners(known.status?.alerts ?? [], lostText(offline ? null : error.message), []);
    view?.tick?.();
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
  [known.status, known.lost, lostSince] = [status, false, null];
  showStatus(status);
  const stale = changed || status.seq !== seenSeq;
  seenSeq = status.seq;
  // A view that is refused has not lost the server, so its failure is its own.
  const drawn = !view ? route() : stale && view.refresh();
  await Promise.resolve(drawn).catch((reason) => onFailure({ reason, preventDefault() {} }));
  view.tick?.();
}

/** The bar's mood, word and detail, and what the banner should say of silent arrays. */
function liveState({ time, health, catching_up: catchingUp }) {
  const reached = time ? `${format.moment(time)} UTC` : "no data yet";
  const all = Object.entries(health.arrays);
  const silent = all.filter(([, one]) => one.state === "stalled").map(([name]) => name);
  const where = "The Arrays view shows each source's state.";
  if (silent.length === all.length && !health.ok)
    return [
      "bad",
      time ? "Stalled" : "Waiting",
      reached,
      time && `Data have stopped arriving. ${where}`,
    ];
  const some = silent.length > 0 && `No data from ${silent.join(", ")}; the rest go on. ${where}`;
  if (all.length && !all.some(([, one]) => one.state === "ok"))
    return ["warn", "Starting", reached, some];
  if (catchingUp.length) return ["warn", "Catching up", reached, some];
  const late = health.latency_s > BEHIND_S && !known.arrays.some((array) => array.simulated);
  const detail =
    late && !some ? `${reached}, ${format.duration(health.latency_s)} behind` : reached;
  return [some ? "warn" : "good", "Live", detail, some];
}

function showStatus(status) {
  const { live, time, alerts, reviews, teleseisms_to_review: distant } = status;
  const waiting = status.to_review - distant;
  const stored = ["", "Stored results", time ? `to ${format.moment(time)} UTC` : "none"];
  const [mood, name, detail, trouble] = live ? liveState(status) : stored;
  showState(mood, name, detail);
  showBanners(alerts, trouble, overruled(reviews));
  $("simulated").hidden = !known.arrays.some((array) => array.simulated);
  $("to-review").hidden = !waiting;
  $("to-review").textContent = waiting >= 1000 ? "999+" : waiting;
  fill($("teleseisms"), distant >= 1000 ? "999+" : `${distant}`).hidden = !distant;
  document.title = waiting ? `(${$("to-review").textContent}) arrayd` : "arrayd";
}

function lostText(reason) {
  const since = `since ${format.clock(lostSince)} UTC${reason ? ` (${reason})` : ""}`;
  return `No answer from arrayd ${since}. What you see may be out of date. Trying again…`;
}

const showState = whenChanged((mood, name, detail) => {
  fill($("state"), h(`i.dot.${mood}`), h("strong", name), detail && h("span", detail));
});

const showBanners = whenChanged((alerts, trouble, others) => {
  // Of several alerts for one zone, the newest lasts longest and says all.
  const zones = Map.groupBy(alerts, (one) => [one.site, one.radius_km, one.height_km].join());
  const newest = [...zones.values()].map(([first]) => alertBanner(first));
  fill($("banners"), trouble && h("div.banner.bad", trouble), others.map(overruledBanner), newest);
});

function alertBanner(alert) {
  const end = new Date(Math.ceil(Date.parse(alert.until) / 60e3) * 60e3).toISOString();
  const size = `radius ${format.rough(alert.radius_km)} km, height ${format.rough(alert.height_km)} km`;
  return h(
    "div.banner.warn",
    h("strong", `Alert at ${format.siteName(alert.site)}`),
    ` until ${format.moment(end).slice(0, 16)} UTC: ${size}, with a `,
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

function overruledBanner({ name, news }) {
  return h(
    "div.banner.warn",
    format.eventLink(news.id, name),
    ` has changed since your review: ${format.told(news)} `,
    h("button.link", { onclick: () => heard(news) }, "Dismiss"),
  );
}

function showHelp() {
  const list = (title, keys) =>
    table(
      [title, ""],
      keys.map(([key, text]) => [h("kbd", key), text]),
    );
  ask("Keyboard", h("div.keys", list("Events", KEYS), list("Waveforms", PICKING_KEYS)));
}

function switchTheme() {
  const dark = getComputedStyle(document.documentElement).colorScheme === "dark";
  document.documentElement.dataset.theme = localStorage.theme = dark ? "light" : "dark";
}

/** A view's request failed. The next poll says why, or has the view try again. */
function onFailure(event) {
  if (event.reason?.status !== 400) seenSeq = null;
  if (!(event.reason instanceof Refusal || event.reason instanceof NoAnswer))
    console.error(event.reason);
  if (event.reason instanceof Refusal) toast(event.reason.message);
  if (event.reason instanceof Refusal || event.reason instanceof NoAnswer) event.preventDefault();
}

/** A list or a date that was just used keeps the focus, but has no use for the page's keys. */
function isTyping({ target, key }) {
  if (!target.closest?.("input, select, textarea")) return false;
  const idle = target.matches("select, [type=checkbox]") ? /^[^ ]$/ : /^[a-z?]$/;
  const text =
    target.matches("input:not([type]), textarea") ||
    (target.type === "time" && /^[apm]$/.test(key));
  if (key !== "Escape" && (text || !idle.test(key))) return true;
  target.blur();
  return key === "Escape";
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (document.querySelector("dialog") || isTyping(event)) return;
  if (event.repeat && !REPEATING.includes(event.key)) return; // it must not decide a whole queue
  const name = [...VIEWS.keys()][event.key - 1];
  if (name) location.hash = `#/${name}`;
  else if (event.key === "?") showHelp();
  else if (event.key === "u") undo();
  else if (!view && event.key.length === 1)
    toast(`Still loading: the key ${event.key} was not applied.`);
  else if (!view?.key?.(event)) return;
  event.preventDefault();
}

function onReviewed({ detail: undone }) {
  if (undone) view.undone?.(undone);
  poll();
}

if (localStorage.theme) document.documentElement.dataset.theme = localStorage.theme;
$("theme").onclick = switchTheme;
$("help").onclick = showHelp;
addEventListener("keydown", onKey);
addEventListener("hashchange", route);
addEventListener("reviewed", onReviewed);
addEventListener("unhandledrejection", onFailure);
document.addEventListener("visibilitychange", () => document.hidden || poll());
adoptToken();
poll();
