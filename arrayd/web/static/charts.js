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

/** A row of bars. `name(i)` says what bar i counts, and those in `marked` are labelled `short(i)`. */
export function bars(counts, name, width, marked, short, top = Math.max(...counts)) {
  const [left, height, step] = [22, 28, width / counts.length];
  const bar = (n, i) => {
    const tall = n ? Math.max(3, ((height - 4) * n) / top) : 1.5;
    const shape = {
      x: left + i * step,
      y: height - tall,
      width: Math.max(step - 1.5, 0.6),
      height: tall,
    };
    return s(
      n ? "rect.bar" : "rect.bar.none",
      shape,
      s("title", `${name(i)}: ${format.count(n, "event")}`),
    );
  };
  const label = (i) => {
    const last = i === counts.length - 1;
    return s(
      last ? "text.tick.end" : "text.tick",
      { x: left + (i + last) * step, y: height + 12 },
      short(i),
    );
  };
  return s(
    "svg.bars",
    { width: left + width, viewBox: `0 0 ${left + width} ${height + 14}` },
    s("path.grid", { d: `M${left - 1} 4V${height}` }),
    s("text.tick.end", { x: left - 4, y: 11 }, top || 1),
    s("text.tick.end", { x: left - 4, y: height }, "0"),
    counts.map(bar),
    marked.map(label),
  );
}

/** Each sensor's state over time, under the times in which the array had any data. */
export function stateChart({ start_time: from, end_time: to, holes, sensors }) {
  const [start, end, ids] = [Date.parse(from), Date.parse(to), Object.keys(sensors)];
  const data = [[from, to, "ok"], ...holes.map((hole) => [...hole, "no_data"])];
  const rows = [
    ["Any data", data],
    ...format.sensorNames(ids).map((name, i) => [name, sensors[ids[i]]]),
  ];
  const [left, tall] = [84, 13];
  return drawing("div.states", (width) => {
    const x = (time) => left + ((time - start) / (end - start)) * (width - left - 20);
    const run = ([low, high, state], row) => {
      const [x1, x2] = [low, high].map((time) => x(Date.parse(time)));
      const shape = { x: x1, y: row * tall + 1, width: Math.max(x2 - x1, 1), height: tall - 3 };
      const text = `${rows[row][0]}: ${format.words(state)}, ${format.moment(low)} to ${format.moment(high)}`;
      return s(
        `rect.run.${{ ok: "good", no_data: "none" }[state] ?? "bad"}`,
        shape,
        s("title", text),
      );
    };
    const y = rows.length * tall + 14;
    return s(
      "svg",
      { width, height: y + 4, role: "img", "aria-label": "Sensor states over time" },
      rows.map(([name, runs], row) => [
        s("text.tick", { x: 0, y: row * tall + 10 }, name),
        runs.map((one) => run(one, row)),
      ]),
      timeTicks(start, end, width / 110).map(([time, text]) =>
        s("text.tick.middle", { x: x(time), y }, text),
      ),
    );
  });
}
