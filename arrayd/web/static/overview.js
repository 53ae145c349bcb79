// What the right-hand side shows while no event is open: the map, the detections and the health.

import { get, known } from "./api.js";
import { arrayNames, healthSummary } from "./arrays.js";
import { detectionChart } from "./charts.js";
import { card, fill, h, whenChanged } from "./dom.js";
import { eventMap } from "./map.js";

export function overviewPane() {
  const map = eventMap();
  const chart = detectionChart();
  const health = h("div.tiles");
  const element = h(
    "div.stack.overview",
    health,
    card("Sites, and the events in the list", map.element),
    card("Latest detections by backazimuth", chart.element),
  );
  const drawHealth = whenChanged(() => fill(health, arrayNames().map(healthSummary)));
  const load = whenChanged(async () => chart.show((await get("detections", { limit: 300 })).items));

  function tick() {
    drawHealth(known.status.health, known.arrays, known.lost);
    if (!known.lost) load(known.status.seq);
  }

  function show(events) {
    map.show(events);
    tick();
  }

  return { element, show, tick };
}
