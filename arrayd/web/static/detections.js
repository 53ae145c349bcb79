// The Detections view: every arrival, whether or not it became an event.

import { known, Listing, queryString } from "./api.js";
import { detectionChart, phaseClass } from "./charts.js";
import { card, empty, fill, h, select, setOptions, table, whenChanged } from "./dom.js";
import { figure } from "./figure.js";
import * as format from "./format.js";
import { timeField, until } from "./period.js";

const HEADINGS = [
  "",
  "Time (UTC)",
  "Event",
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
  const onchange = () => {
    const date = day.value || (clock.value && format.day(known.status.time ?? ""));
    location.hash = `#/detections${queryString({ array: array.value, day: date, time: clock.value })}`;
  };
  const array = select("Array", [], onchange);
  const [day, clock] = ["date", "time"].map((type) => timeField(type, onchange));
  const chosen = new Map();
  const make = h("button.primary", { onclick: makeEvent, hidden: true });
  let asked = {};
  const list = h("div.detections.cards");
  const dayFigure = h(
    "details.card",
    { ontoggle: drawDay },
    h("summary", "The whole day, by azimuth and velocity"),
    picture.element,
  );
  const panel = figure("Infrasound: direction and velocity against time and frequency");
  const signals = h(
    "details.card",
    { ontoggle: drawDay, hidden: !known.arrays.some((one) => one.kind === "infrasound") },
    h("summary", "Infrasound signals, by time and frequency"),
    panel.element,
  );
  const toolbar = h(
    "div.toolbar",
    h("h1", "Detections"),
    array,
    h("label.inline", "Day", day),
    h("label.inline", "Up to", clock),
  );
  const element = h(
    "div.page.stack",
    toolbar,
    card("Backazimuth against time", chart.element),
    dayFigure,
    signals,
    list,
    h("div.floating", make),
  );

  function makeEvent() {
    const [first] = [...chosen.values()].sort((a, b) => a.time.localeCompare(b.time));
    const query = { array: first.array, time: first.time, detections: [...chosen.keys()].join() };
    location.hash = `#/add${queryString(query)}`;
  }

  function tick(detection) {
    const onchange = ({ target }) => {
      if (target.checked) chosen.set(detection.id, detection);
      else chosen.delete(detection.id);
      fill(make, `Make an event of ${format.count(chosen.size, "detection")}`).hidden =
        !chosen.size;
    };
    const name = `Choose the detection at ${format.clock(detection.time, 2)}`;
    return h("input", {
      type: "checkbox",
      "aria-label": name,
      checked: chosen.has(detection.id),
      onchange,
    });
  }

  function drawDay() {
    const query = { array: asked.array, day: asked.day };
    const newest = Math.max(0, ...listing.items.map((one) => one.seq));
    if (dayFigure.open) picture.show("figures/detections", query, queryString(query), newest);
    const end = asked.day && until(asked.day, asked.time);
    const span = { array: asked.array, start: asked.time ? null : asked.day, end };
    if (signals.open) panel.show("figures/signals", span, queryString(span), known.status.seq);
  }

  const draw = whenChanged((items, next) => {
    const onclick = () => listing.more().then(() => draw(listing.items, listing.next));
    const more = next && h("button.more", { onclick }, "Older detections");
    const rows = items.map((one) => [tick(one), ...row(one)]);
    chart.show(items);
    fill(list, items.length > 0 && card(null, table(HEADINGS, rows), more));
  });

  const setArrays = whenChanged((names) => {
    setOptions(array, [["", "All arrays"], ...names.map((name) => [name, name])]);
  });

  async function refresh() {
    const names = [...known.arrays.map((one) => one.array), asked.array].filter(Boolean);
    setArrays([...new Set(names)]);
    array.value = asked.array ?? "";
    const query = { array: asked.array, start: asked.day, end: until(asked.day, asked.time) };
    try {
      if (!(await listing.reload(query))) return;
    } catch (error) {
      if (error.status !== 400) throw error;
      draw([], null, error.message);
      return fill(list, card(null, empty("This day cannot be shown", error.message)));
    }
    draw(listing.items, listing.next);
    drawDay();
  }

  function show({ query }) {
    asked = query;
    day.show(query.day ?? "");
    clock.show(query.time ?? "");
    return refresh();
  }

  return { element, show, refresh };
}

function row(detection) {
  const { event, array, time, backazimuth_deg: azimuth, velocity_km_s: velocity } = detection;
  const beam = azimuth != null && velocity ? `${azimuth}/${velocity}` : null;
  const source = event && (event.site ? format.siteName(event.site) : "an event");
  return [
    h(
      "a",
      {
        href: `#/add${queryString({ array, time, beam, band: detection.band_hz?.join() })}`,
        title: "Show the waveforms",
      },
      format.moment(time, 2),
    ),
    event ? format.eventLink(event.id, `${event.phase} of ${source}`) : "–",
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
