// Small SVG charts.

import { drawing, empty, h, s } from "./dom.js";
import * as format from "./format.js";

const PHASES = ["P", "Pn", "Pg", "Sn", "Lg", "Rg", "I"];
const STEPS_MS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440].map(
  (minutes) => minutes * 60e3,
);
const MARGIN = { left: 40, right: 14, top: 10, bottom: 22 };

export const phaseClass = (phase) => `phase-${PHASES.includes(phase) ? phase : "other"}`;

export function legend(entries) {
  return h(
    "div.legend",
    entries.map(([name, text]) => h("span", h(`i.dot.${name}`), text)),
  );
}

/** Backazimuth against time. Colour is the phase, and size the SNR. */
export function detectionChart() {
  let detections = [];
  const plot = drawing("div.chart", (width, height) =>
    detections.length
      ? scatter(detections, width, height)
      : empty("No detections", "Each arrival that stands out from the noise will be a dot here."),
  );
  const key = h("div");

  function show(items) {
    detections = items;
    const present = PHASES.filter((phase) => items.some((item) => item.phase === phase));
    key.replaceChildren(legend(present.map((phase) => [phaseClass(phase), phase])));
    plot.redraw();
  }

  return { element: h("div", plot, key), show };
}

function scatter(detections, width, height) {
  const [first, last] = [detections.at(-1), detections[0]].map(({ time }) => Date.parse(time));
  const pad = Math.max(0.03 * (last - first), 60e3);
  const [start, end] = [first - pad, last + pad];
  const x = (time) =>
    MARGIN.left + ((time - start) / (end - start)) * (width - MARGIN.left - MARGIN.right);
  const y = (degrees) => MARGIN.top + (1 - degrees / 360) * (height - MARGIN.top - MARGIN.bottom);
  const rule = (x1, y1, x2, y2) => s("line.grid", { x1, y1, x2, y2 });
  const compass = [0, 90, 180, 270, 360].map((degrees) => [
    rule(x(start), y(degrees), x(end), y(degrees)),
    s("text.tick.end", { x: MARGIN.left - 6, y: y(degrees) + 4 }, `${degrees}°`),
  ]);
  const times = timeTicks(start, end, width / 110).map(([time, text]) => [
    rule(x(time), y(0), x(time), y(360)),
    s("text.tick.middle", { x: x(time), y: height - 5 }, text),
  ]);
  const dots = detections.map((one) =>
    s(
      `circle.point.${phaseClass(one.phase)}`,
      {
        cx: x(Date.parse(one.time)),
        cy: y(one.backazimuth_deg ?? 0),
        r: Math.min(2.5 + 2.2 * Math.log10(1 + one.snr), 9),
      },
      s(
        "title",
        `${one.array} ${one.phase} ${format.clock(one.time, 1)}: ${format.number(one.backazimuth_deg)}°, ${format.number(one.velocity_km_s)} km/s, SNR ${format.number(one.snr)}`,
      ),
    ),
  );
  return s(
    "svg",
    { width, height, role: "img", "aria-label": "Detections by time and backazimuth" },
    compass,
    times,
    dots,
  );
}

function timeTicks(start, end, most) {
  const least = (end - start) / most;
  const step =
    STEPS_MS.find((ms) => ms >= least) ?? Math.ceil(least / format.DAY_MS) * format.DAY_MS;
  const ticks = [];
  for (let time = Math.ceil(start / step) * step; time <= end; time += step) {
    const text = new Date(time).toISOString();
    ticks.push([time, time % format.DAY_MS ? text.slice(11, 16) : format.day(text)]);
  }
  return ticks;
}

/** A row of bars. `name(i)` says what bar i counts. */
export function bars(counts, name, width, top = Math.max(...counts)) {
  const [height, step] = [26, width / counts.length];
  const bar = (n, i) => {
    const tall = n ? Math.max(4, (height * n) / top) : 1.5;
    const shape = { x: i * step, y: height - tall, width: step - 1.5, height: tall, rx: 1 };
    return s(
      n ? "rect.bar" : "rect.bar.none",
      shape,
      s("title", `${name(i)}: ${format.count(n, "event")}`),
    );
  };
  return s(
    "svg.bars",
    { width, height, viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none" },
    counts.map(bar),
  );
}
