// The Arrays view: each array's latency, source and sensors.

import { get, known, queryString } from "./api.js";
import { legend, stateChart } from "./charts.js";
import { card, empty, fill, h, select, whenChanged } from "./dom.js";
import { figure } from "./figure.js";
import * as format from "./format.js";

const STATES = {
  ok: ["good", "Receiving"],
  starting: ["warn", "Waiting for data"],
  stalled: ["bad", "Stalled"],
};

const PERIODS = [
  ["1", "The last day of data"],
  ["7", "The last 7 days"],
  ["30", "The last 30 days"],
];
const REDRAWN_MS = 10000;

/** An array that has never sent is known only to the daemon's health. */
export function arrayNames() {
  return [
    ...new Set([
      ...Object.keys(known.status.health.arrays),
      ...known.arrays.map((one) => one.array),
    ]),
  ];
}

function describe(name) {
  const array = known.arrays.find((one) => one.array === name);
  const health = Object.values(known.status.health.arrays).find((one) => one.array === name);
  const listed = (array?.sensors ?? []).map(({ id }) => [id, array.states?.[id] ?? null]);
  const reported = Object.entries(health?.channels ?? {});
  // Without an answer from the daemon, what it last said may no longer be true.
  if (known.lost)
    return { array, sensors: (reported.length ? reported : listed).map(([id]) => [id, null]) };
  return { array, health, sensors: reported.length ? reported : listed };
}

const mood = (state) => (state ? (state === "ok" ? "good" : "bad") : "");

export function healthSummary(name) {
  const { array, health, sensors } = describe(name);
  const [tone, word] = STATES[health?.state] ?? ["", known.lost ? "Unknown" : "Not live"];
  const working = sensors.filter(([, state]) => state === "ok").length;
  const judged = sensors.some(([, state]) => state);
  const lights = sensors.map(([id, state]) =>
    h(`i.${mood(state)}`, { title: `${id}: ${format.words(state ?? "unknown")}` }),
  );
  const holes = health?.holes;
  const facts = [
    [name, [h(`i.dot.${tone}`), word]],
    health && ["Latency", array?.simulated ? "played back" : format.duration(health.latency_s)],
    judged && [`Sensors: ${working} of ${sensors.length}`, h("div.lights", lights)],
    !judged && ["Sensors", sensors.length],
    holes?.count > 0 && ["Holes", `${holes.count}, ${format.duration(holes.missing_s)} in all`],
    holes?.pending_s > 0 && ["To backfill", format.duration(holes.pending_s)],
    array && ["Sampling", `${array.rate_hz} Hz, ${array.units}`],
  ];
  return card(
    null,
    h(
      "dl.facts",
      facts.filter(Boolean).map(([term, value]) => h("div", h("dt", term), h("dd", value))),
    ),
  );
}

export function arraysView() {
  const period = select("Period", PERIODS, () => {
    location.hash = `#/arrays${queryString({ days: period.value })}`;
  });
  const list = h("div.stack");
  const element = h("div.page.stack", h("div.toolbar", h("h1", "Arrays"), period), list);
  let panels = [];

  const layOut = whenChanged((names) => {
    panels = names.map(arrayPanel);
    const none = card(null, empty("No arrays", "None has sent data to this store yet."));
    fill(list, names.length ? panels.map((panel) => panel.element) : none);
  });

  function tick() {
    layOut(arrayNames(), known.arrays);
    panels.forEach((panel) => panel.draw(period.value));
  }

  function show({ query }) {
    period.value = PERIODS.some(([days]) => days === query.days) ? query.days : "1";
    tick();
  }

  return { element, show, refresh: tick, tick };
}

function arrayPanel(name) {
  const [summary, details, history] = [h("div"), h("div"), h("div")];
  const picture = figure(`The geometry and response of ${name}`);
  if (describe(name).array) picture.show("figures/array", { array: name }, name);
  const drawDetails = whenChanged((sensors, source) =>
    fill(details, sourceLine(source), sensorGrid(sensors, source?.channels ?? {})),
  );

  const drawStates = whenChanged((found) => {
    const key = legend([
      ["good", "working"],
      ["bad", "left out"],
      ["none", "no data"],
    ]);
    const none = h("p.hint", "This store has no record of coverage or of sensor states.");
    const span =
      found.start_time &&
      `${format.moment(found.start_time)} to ${format.moment(found.end_time)} UTC`;
    const title = span && h("h3", `${span}, with ${format.count(found.holes.length, "hole")}`);
    fill(history, span ? [title, stateChart(found), key] : none);
  });
  const load = whenChanged(async (days) => {
    if (describe(name).array && !known.lost)
      drawStates(await get("sensors", { array: name, days }));
  });

  function draw(days) {
    load(
      days,
      known.lost,
      known.status.live ? Math.floor(Date.now() / REDRAWN_MS) : known.status.time,
    );
    const { health, sensors } = describe(name);
    fill(summary, healthSummary(name));
    drawDetails(sensors, health?.source);
  }

  return { element: h("div.stack", summary, card(null, details, history, picture.element)), draw };
}

function sourceLine(source) {
  if (!source)
    return h(
      "p.hint",
      known.lost ? "The sensors' states are unknown." : "The sensors at the end of the data.",
    );
  const faults = Object.entries(source.counts ?? {}).filter(([, n]) => n);
  const skipped = faults.map(([cause, n]) => `${n} ${format.words(cause)}`).join(", ");
  return [
    h("p", h("strong", "Source: "), [source.state, source.error].filter(Boolean).join(", ")),
    h("p.hint", faults.length ? `Faults in the data: ${skipped}` : "No faults in the data."),
  ];
}

function sensorGrid(sensors, feeds) {
  const lag = (id) =>
    feeds[id]?.state === "lagging" && `, ${format.duration(feeds[id].lag_s)} behind`;
  const names = format.sensorNames(sensors.map(([id]) => id));
  const tile = ([id, state], i) =>
    h(
      `div.sensor.${mood(state)}`,
      { title: id },
      h("i.dot"),
      names[i],
      state && h("small", format.words(state), lag(id)),
    );
  return h("div.sensors", sensors.map(tile));
}
