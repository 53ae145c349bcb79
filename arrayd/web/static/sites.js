// The Sites view: how active each site has been.

import { apiUrl, get, known, queryString } from "./api.js";
import { bars } from "./charts.js";
import { card, empty, fill, h, select, setOptions, table, whenChanged } from "./dom.js";
import { figure } from "./figure.js";
import * as format from "./format.js";

const PERIODS = [
  [30, "Last 30 days"],
  [7, "Last 7 days"],
  [90, "Last 90 days"],
];
const HEADINGS = ["Site", "Group", ">Events", "By day", "By hour (UTC)", "Last event", "Location"];

export function sitesView() {
  const period = select("Period", PERIODS, () => {
    location.hash = `#/sites${queryString({ days: period.value })}`;
  });
  const list = h("div.activity.cards");
  const picture = figure("A map of the sites, events and ellipses");
  const drawMap = () => map.open && picture.show("figures/map", {}, "", known.status.seq);
  const map = h(
    "details.card",
    { ontoggle: drawMap },
    h("summary", "A map for print"),
    picture.element,
  );
  const truth = h(
    "a.button",
    { href: apiUrl("confirmed.csv"), download: "confirmed.csv" },
    "Export confirmed events",
  );
  const element = h("div.page.stack", h("div.toolbar", h("h1", "Sites"), period, truth), list, map);

  const draw = whenChanged((items) => {
    const top = Math.max(...items.flatMap((item) => item.by_day));
    const none = empty(
      "No sites",
      "Give the daemon or the replay a folder of templates, and their sites appear here.",
    );
    const rows = items.toSorted((a, b) => total(b) - total(a)).map((item) => row(item, top));
    fill(list, card(null, items.length ? table(HEADINGS, rows) : none));
  });

  async function refresh() {
    drawMap();
    draw(
      (await get("activity", { days: period.value })).items.filter(({ site }) =>
        known.sites.has(site),
      ),
    );
  }

  function show({ query }) {
    const days = Math.min(Math.max(Math.round(query.days) || 30, 1), 366);
    const listed = PERIODS.some(([one]) => one === days);
    setOptions(period, listed ? PERIODS : [...PERIODS, [days, `Last ${days} days`]]).value = days;
    return refresh();
  }

  return { element, show, refresh };
}

const total = (item) => item.by_day.reduce((sum, n) => sum + n, 0);

function row(item, top) {
  const site = known.sites.get(item.site);
  const dayName = (i) =>
    format.day(new Date(Date.parse(item.start_time) + i * format.DAY_MS).toISOString());
  const last = item.last_event;
  return [
    h(
      "a.name",
      { href: `#/events${queryString({ site: site.site })}` },
      format.siteName(site.site),
    ),
    site.group ?? "–",
    total(item),
    bars(item.by_day, dayName, 240, [0, item.by_day.length - 1], (i) => dayName(i).slice(5), top),
    bars(
      item.by_hour,
      (hour) => `${hour}:00–${hour + 1}:00 UTC`,
      144,
      [0, 6, 12, 18],
      (hour) => `${hour}h`,
    ),
    last ? format.eventLink(last.id, format.moment(last.origin_time)) : "–",
    format.place(site),
  ];
}
