// The Events, Review and Teleseisms views: a list on the left, and an event or the overview on the right.

import { known, Listing, queryString, Refusal } from "./api.js";
import { empty, fill, h, select, setOptions, whenChanged } from "./dom.js";
import { eventPane } from "./event.js";
import { prepareSheet } from "./figure.js";
import * as format from "./format.js";
import { overviewPane } from "./overview.js";
import { partsOf, timeField, until } from "./period.js";

const STATUSES = [
  ["", "Any status"],
  ["identified", "Identified"],
  ["likely", "Likely"],
  ["unknown", "Unknown"],
  ["confirmed", "Confirmed"],
  ["rejected", "Rejected"],
];
const LISTS = {
  review: { needs_review: "true", teleseism: "false" },
  teleseisms: { teleseism: "true" },
};
const WIDE = matchMedia("(min-width: 900px)");

export function eventsView(name) {
  const isQueue = name === "review";
  const listing = new Listing("events", 50);
  const filters = filterBar((query) => go(route.id, query));
  const rows = h("div.rows");
  const overview = overviewPane();
  const pane = eventPane({
    decided,
    back: () => go(),
    following: () => listing.items[position() + 1]?.id,
  });
  const side = h("div.side");
  const element = h("div.split", h("aside.list", filters.element, rows), side);
  let route = { query: {} };
  let loading;
  let newestSeen = Infinity;

  const href = (id, query = route.query) => `#/${name}${id ? `/${id}` : ""}${queryString(query)}`;
  const position = () => listing.items.findIndex((event) => event.id === route.id);

  /** Stepping through a list replaces the address, so that Back does not retrace every step. */
  function go(id, query, replace = false) {
    history[replace ? "replaceState" : "pushState"](null, "", href(id, query));
    dispatchEvent(new HashChangeEvent("hashchange"));
  }

  async function show(next) {
    const filtered = !rows.firstChild || queryString(next.query) !== queryString(route.query);
    route = next;
    filters.show(route.query);
    element.classList.toggle("open", !!route.id);
    if (!filtered) draw();
    await Promise.all([filtered && (loading = reload()), pane.show(route.id)]);
    rows.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  }

  async function reload() {
    const { site, start, end } = route.query;
    const byAnalyst = ["confirmed", "rejected"].includes(route.query.status);
    const standing = { [byAnalyst ? "decision" : "status"]: route.query.status };
    try {
      if (!(await listing.reload({ site, ...standing, start, end, ...LISTS[name] }))) return;
    } catch (error) {
      if (!(error instanceof Refusal) || error.status !== 400) throw error;
      return drawRows([], null, null, ["These filters cannot be used", error.message]);
    }
    if (isQueue && !route.id && listing.items.length && WIDE.matches) {
      go(listing.items[0].id, route.query, true);
    }
    if (!route.id && !isQueue && newestSeen === Infinity) prepareSheet(listing.items[0]?.id);
    draw();
    newestSeen = known.status.seq;
  }

  function draw() {
    drawRows(listing.items, listing.next, [route, known.status.setup], nothing());
    const wanted = route.id ? pane.element : overview.element;
    if (side.firstChild !== wanted) fill(side, wanted);
    if (!route.id) overview.show(listing.items);
  }

  const drawRows = whenChanged((events, next, _context, whyNone) => {
    const newDay = (event, i) =>
      format.day(event.origin_time) !== format.day(events[i - 1]?.origin_time ?? "");
    fill(
      rows,
      events.map((event, i) => [
        newDay(event, i) && h("h3", format.day(event.origin_time)),
        row(event),
      ]),
      next && h("button.more", { onclick: () => listing.more().then(draw) }, "Older events"),
      !events.length && empty(...whyNone),
    );
  });

  function row(event) {
    const current = event.id === route.id && "true";
    return h(
      event.seq > newestSeen && !event.review ? "a.row.fresh" : "a.row",
      { href: href(event.id), "aria-current": current, "data-id": event.id },
      h("time", format.clock(event.origin_time)),
      h("strong", format.title(event)),
      h("span.size", format.magnitude(event)),
      h("span.tags", format.badges(event), h("span.hint", hint(event))),
    );
  }

  function nothing() {
    if (Object.values(route.query).some(Boolean)) {
      return ["No event matches", "Widen the filters, or clear them."];
    }
    if (name === "teleseisms") return ["No teleseisms", "Distant earthquakes come here."];
    if (isQueue)
      return [
        "Nothing to review",
        "Events that are in doubt, or unusual for their site, come here.",
      ];
    return known.status.live
      ? [
          "No events yet",
          "arrayd is listening. An event appears here as soon as its phases are in.",
        ]
      : ["No events", "This store holds none. Single arrivals are under Detections."];
  }

  async function step(by) {
    await loading;
    if (position() + by >= listing.items.length) await listing.more();
    const next = listing.items[Math.max(position() + by, 0)];
    if (next) go(next.id, route.query, !!route.id);
  }

  /** In the queue, a settled event gives way to the next, and a reopened one comes back. */
  function decided(event) {
    if (!isQueue) return;
    const at = listing.items.findIndex((one) => one.id === event.id);
    if (event.needs_review) return go(event.id, route.query, true);
    listing.items = listing.items.filter((one) => one.id !== event.id);
    if (route.id === event.id)
      go((listing.items[at] ?? listing.items.at(-1))?.id, route.query, true);
  }

  function key(pressed) {
    if (pressed.key === "j" || pressed.key === "k") step(pressed.key === "j" ? 1 : -1);
    else if (pane.key(pressed)) return true;
    else if (pressed.key === "Escape" && route.id) go();
    else return false;
    return true;
  }

  return {
    element,
    show,
    key,
    undone: (event) => event.needs_review && decided(event),
    refresh: () => Promise.all([filters.show(route.query), reload(), pane.show(route.id)]),
    tick: () => (route.id ? pane.tick() : overview.tick()),
  };
}

function hint(event) {
  if (event.needs_review) return null; // its badge takes the room
  const share = event.candidates?.[event.site];
  if (share < 0.9 && !event.review) return `${format.percent(share)} this site`;
  return event.event_type;
}

function filterBar(changed) {
  const onchange = () => {
    const day = end.value || (clock.value && (start.value || format.day(known.status.time ?? "")));
    changed({
      site: site.value,
      status: status.value,
      start: start.value,
      end: until(day, clock.value),
    });
  };
  const site = select("Site", [], onchange);
  const status = select("Status", STATUSES, onchange);
  const [start, end, clock] = ["date", "date", "time"].map((type) => timeField(type, onchange));
  const clear = h("button.link", { onclick: () => changed({}) }, "Clear filters");
  const setSites = whenChanged((options) => setOptions(site, [["", "All sites"], ...options]));

  const setValues = whenChanged((query) => {
    [site.value, status.value] = [query.site ?? "", query.status ?? ""];
    const [lastDay, lastMinute] = partsOf(query.end);
    start.show(format.day(query.start ?? ""));
    end.show(lastDay);
    clock.show(lastMinute);
    clear.hidden = !Object.values(query).some(Boolean);
  });

  function show(query) {
    const ids = new Set([...known.sites.keys(), query.site].filter(Boolean));
    setSites(
      [...ids].map((id) => [id, format.siteName(id)]).sort((a, b) => a[1].localeCompare(b[1])),
    );
    setValues(query);
  }

  const dates = [
    h("label", "From", start),
    h("label", "To", end),
    h("label", "Time of day", clock),
  ];
  return { element: h("div.filters", site, status, dates, clear), show };
}
