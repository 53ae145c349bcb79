// The Detections view: every arrival, whether or not it became an event.

import { known, Listing, queryString } from "./api.js";
import { detectionChart, phaseClass } from "./charts.js";
import { card, fill, h, select, table } from "./dom.js";
import { figure } from "./figure.js";
import * as format from "./format.js";

const HEADINGS = [
  "Time (UTC)",
  "Array",
  "Phase",
  ">Backazimuth",
  ">km/s",
  ">SNR",
  ">Rel. power",
  ">Band",
  ">Amplitude",
];

export function detectionsView() {
  const listing = new Listing("detections", 100);
  const chart = detectionChart();
  const picture = figure("A day's detections by azimuth and velocity");
  const onchange = () =>
    (location.hash = `#/detections${queryString({ array: array.value, day: day.value })}`);
  const array = select(
    "Array",
    [["", "All arrays"], ...known.arrays.map((one) => [one.array, one.array])],
    onchange,
  );
  const day = h("input", {
    type: "date",
    onchange: () => (!day.value || day.value >= "1900") && onchange(),
  });
  const list = h("div");
  const dayFigure = h(
    "details.card",
    { ontoggle: drawDay },
    h("summary", "The whole day, by azimuth and velocity"),
    picture.element,
  );
  const toolbar = h("div.toolbar", h("h1", "Detections"), array, h("label.inline", "Day", day));
  const element = h(
    "div.page.stack",
    toolbar,
    card("Backazimuth against time", chart.element),
    dayFigure,
    list,
  );

  function drawDay() {
    const query = { array: array.value, day: day.value };
    if (dayFigure.open)
      picture.show("figures/detections", query, queryString(query), known.status.seq);
  }

  function draw() {
    const more =
      listing.next &&
      h("button.more", { onclick: () => listing.more().then(draw) }, "Older detections");
    chart.show(listing.items);
    fill(
      list,
      listing.items.length > 0 && card(null, table(HEADINGS, listing.items.map(row)), more),
    );
  }

  async function refresh() {
    const end = day.value && new Date(Date.parse(day.value) + format.DAY_MS).toISOString();
    if (await listing.reload({ array: array.value, start: day.value, end })) draw();
  }

  function show({ query }) {
    [array.value, day.value] = [query.array ?? "", query.day ?? ""];
    drawDay();
    return refresh();
  }

  return { element, show, refresh };
}

function row(detection) {
  return [
    format.moment(detection.time, 2),
    detection.array,
    [h(`i.dot.${phaseClass(detection.phase)}`), detection.phase],
    format.number(detection.backazimuth_deg, 1, "°"),
    format.number(detection.velocity_km_s, 2),
    format.number(detection.snr),
    format.number(detection.rel_power, 2),
    format.band(detection.band_hz),
    detection.amplitude == null
      ? "–"
      : `${format.rough(detection.amplitude, 3)} ${detection.amplitude_units}`,
  ];
}
