// The Arrays view: each array's latency, source and sensors.

import { known } from "./api.js";
import { card, empty, fill, h, whenChanged } from "./dom.js";
import { figure } from "./figure.js";
import * as format from "./format.js";

const STATES = {
  ok: ["good", "Receiving"],
  starting: ["warn", "Waiting for data"],
  stalled: ["bad", "Stalled"],
};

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
  const listed = (array?.sensors ?? []).map(({ id }) => [id, null]);
  const reported = Object.entries(health?.channels ?? {});
  return { array, health, sensors: reported.length ? reported : listed };
}

const mood = (state) => (state ? (state === "ok" ? "good" : "bad") : "");

export function healthSummary(name) {
  const { array, health, sensors } = describe(name);
  const [tone, word] = STATES[health?.state] ?? ["", "Not live"];
  const working = sensors.filter(([, state]) => state === "ok").length;
  const lights = sensors.map(([id, state]) =>
    h(`i.${mood(state)}`, { title: `${id}: ${format.words(state ?? "unknown")}` }),
  );
  const facts = [
    [name, [h(`i.dot.${tone}`), word]],
    health && ["Latency", array?.simulated ? "played back" : format.duration(health.latency_s)],
    health && [`Sensors: ${working} of ${sensors.length}`, h("div.lights", lights)],
    !health && ["Sensors", sensors.length],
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
  const list = h("div.stack");
  const element = h("div.page.stack", h("div.toolbar", h("h1", "Arrays")), list);
  let panels = [];

  const layOut = whenChanged((names) => {
    panels = names.map(arrayPanel);
    const none = card(null, empty("No arrays", "None has sent data to this store yet."));
    fill(list, names.length ? panels.map((panel) => panel.element) : none);
  });

  function tick() {
    layOut(arrayNames(), known.arrays);
    panels.forEach((panel) => panel.draw());
  }

  return { element, show: tick, refresh: tick, tick };
}

function arrayPanel(name) {
  const [summary, details] = [h("div"), h("div")];
  const picture = figure(`The geometry and response of ${name}`);
  if (describe(name).array) picture.show("figures/array", { array: name }, name);
  const drawDetails = whenChanged((sensors, source) =>
    fill(details, sourceLine(source), sensorGrid(sensors, source?.channels ?? {})),
  );

  function draw() {
    const { health, sensors } = describe(name);
    fill(summary, healthSummary(name));
    drawDetails(sensors, health?.source);
  }

  return { element: h("div.stack", summary, card(null, details, picture.element)), draw };
}

function sourceLine(source) {
  if (!source) return h("p.hint", "Sensor states and latency are shown while a daemon is running.");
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
  const station = (id) => id.split(".")[1] ?? id;
  const unique = new Set(sensors.map(([id]) => station(id))).size === sensors.length;
  const tile = ([id, state]) =>
    h(
      `div.sensor.${mood(state)}`,
      { title: id },
      h("i.dot"),
      unique ? station(id) : id.split(".").slice(1).filter(Boolean).join(" "),
      state && h("small", format.words(state), lag(id)),
    );
  return h("div.sensors", sensors.map(tile));
}
