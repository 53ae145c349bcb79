// Waveforms on a canvas, under picks that can be dragged. Zooming and panning ask the server nothing.
//
// Times are milliseconds since 1970. A row is `{label, detail, start, rate, samples, beam, active}`.

import { phaseClass } from "./charts.js";
import { fill, h, s } from "./dom.js";

const [LABELS, HEAD, FOOT, BEAM, SENSORS] = [84, 34, 22, 72, 250];
const STEPS_MS = [
  1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 2e4, 3e4, 6e4, 12e4, 3e5, 6e5,
];
const [LOBES, PHASES] = [8, 32];
const sinc = (x) => (x ? Math.sin(Math.PI * x) / (Math.PI * x) : 1);
/** Straight lines between samples would turn a signal near the Nyquist frequency into beats. */
const LANCZOS = Float32Array.from({ length: PHASES * 2 * LOBES }, (_, i) => {
  const x = (i % (2 * LOBES)) - LOBES + 1 - Math.floor(i / (2 * LOBES)) / PHASES;
  return sinc(x) * sinc(x / LOBES);
});

export function unpack({ samples, scale }) {
  const bytes = new DataView(Uint8Array.from(atob(samples), (c) => c.charCodeAt(0)).buffer);
  return Float32Array.from({ length: bytes.byteLength / 2 }, (_, i) => {
    const count = bytes.getInt16(2 * i, true);
    return count === -32768 ? NaN : count * scale;
  });
}

/** `on` has `move(index, time)`, `select(index)`, `window(start, end)`, `add(time)` and `view()`. */
export function traceView(on) {
  const [canvas, frame, marks] = [h("canvas"), s("svg"), s("svg")];
  const element = h(
    "div.traces",
    { tabindex: 0, role: "application", "aria-label": "Waveforms. Press ? for the keys." },
    canvas,
    frame,
    marks,
  );
  const state = { start: 0, end: 1, longest: Infinity, cursor: null, window: null };
  Object.assign(state, { rows: [], picks: [], predicted: [], selected: null });
  let [drag, waiting, stale] = [null, false, false];

  const width = () => Math.max(element.clientWidth - LABELS, 1);
  const x = (time) => LABELS + ((time - state.start) / (state.end - state.start)) * width();
  const timeAt = ({ clientX }) =>
    state.start +
    ((clientX - element.getBoundingClientRect().left - LABELS) / width()) *
      (state.end - state.start);

  function heights() {
    const sensors = state.rows.filter((row) => !row.beam).length;
    const each = Math.min(Math.max(SENSORS / sensors, 10), 46);
    return state.rows.map((row) => (row.beam ? BEAM : each));
  }
  const height = () =>
    HEAD +
    FOOT +
    Math.max(
      BEAM,
      heights().reduce((a, b) => a + b, 0),
    );

  function set(changes) {
    Object.assign(state, changes);
    stale ||= ["rows", "start", "end"].some((name) => name in changes);
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  function show(start, end) {
    const length = Math.min(Math.max(end - start, 20), state.longest);
    set({ start: (start + end - length) / 2, end: (start + end + length) / 2 });
    on.view();
  }

  function zoom(factor, about = state.cursor ?? (state.start + state.end) / 2) {
    show(about - (about - state.start) / factor, about + (state.end - about) / factor);
  }

  function pan(share) {
    const by = share * (state.end - state.start);
    show(state.start + by, state.end + by);
  }

  /** The view follows the cursor. */
  function point(time) {
    set({ cursor: time });
    const share = (time - state.start) / (state.end - state.start);
    if (share < 0.03 || share > 0.97) pan(share - (share < 0.5 ? 0.25 : 0.75));
  }

  function draw() {
    waiting = false;
    if (!element.clientWidth) return;
    element.style.height = `${height()}px`;
    if (stale) (drawRows(), fill(frame, axis(), labels()));
    stale = false;
    fill(marks, band(), state.predicted.map(predicted), state.picks.map(pick), cursor());
  }

  function drawRows() {
    const [ratio, style] = [devicePixelRatio, getComputedStyle(element)];
    [canvas.width, canvas.height] = [element.clientWidth * ratio, height() * ratio];
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    let top = HEAD;
    heights().forEach((tall, i) => {
      const row = state.rows[i];
      const points = sampled(row, state.start, state.end, width());
      const peak = points.reduce(
        (most, value) => (Math.abs(value) > most ? Math.abs(value) : most),
        0,
      );
      const gain = ((row.beam ? 0.48 : 0.8) * tall) / (peak || 1);
      pen.beginPath();
      points.forEach((value, k) => {
        const step = Number.isNaN(points[k - 1]) ? "moveTo" : "lineTo";
        if (!Number.isNaN(value)) pen[step](LABELS + k / 2, top + tall / 2 - gain * value);
      });
      [pen.strokeStyle, pen.globalAlpha] = [style.color, row.beam ? 1 : 0.62];
      pen.lineWidth = row.beam ? 0.9 : 0.7;
      pen.stroke();
      top += tall;
    });
  }

  function labels() {
    let top = HEAD;
    return heights().map((tall, i) => {
      const [row, y] = [state.rows[i], (top += tall) - tall / 2];
      if (!row.beam) return s("text.sensor-name", { x: 2, y: y + 3 }, row.label);
      return [
        s(row.active ? "text.beam-name.active" : "text.beam-name", { x: 2, y: y - 8 }, row.label),
        row.detail.map((text, line) => s("text.tick", { x: 2, y: y + 6 + 13 * line }, text)),
      ];
    });
  }

  function axis() {
    const least = ((state.end - state.start) * 90) / width();
    const step = STEPS_MS.find((ms) => ms >= least) ?? 36e5;
    const places = step >= 1e3 ? 19 : step >= 100 ? 21 : 23;
    const ticks = [];
    for (let time = Math.ceil(state.start / step) * step; time < state.end; time += step) {
      const [at, text] = [x(time), new Date(time).toISOString().slice(11, places)];
      ticks.push(s("line.grid", { x1: at, x2: at, y1: HEAD, y2: height() - FOOT + 4 }));
      if (at < LABELS + width() - 28)
        ticks.push(s("text.tick.middle", { x: at, y: height() - 5 }, text));
    }
    return ticks;
  }

  const visible = (time) => time != null && time >= state.start && time <= state.end;
  const upright = (name, y1) => s(name, { y1, y2: height() - FOOT });
  const at = (time) => `translate(${x(time).toFixed(1)})`;

  /** Its name goes to the left, unless another arrival is there. */
  function predicted({ phase, time }) {
    const name = `g.predicted.${phaseClass(phase)}`;
    const crowded = state.predicted.some((one) => one.time < time && x(time) - x(one.time) < 22);
    const label = s(crowded ? "text" : "text.end", { x: crowded ? 3 : -4, y: HEAD - 5 }, phase);
    const parts = [upright("line", HEAD - 2), label];
    return visible(time) && s(name, { transform: at(time) }, parts);
  }

  function pick({ phase, time, index }) {
    const wide = 12 + 7.5 * phase.length;
    return (
      visible(time) &&
      s(
        `g.pick.${phaseClass(phase)}.${index === state.selected ? "selected" : ""}`,
        { transform: at(time), "data-index": index },
        upright("line.grip", 0),
        upright("line", 2),
        s("rect", { y: 1, width: wide, height: 16, rx: 3 }),
        s("text.middle", { x: wide / 2, y: 13 }, phase),
      )
    );
  }

  function band() {
    if (!state.window) return null;
    const [from, to] = state.window.map((time) => Math.max(x(time), LABELS)).sort((a, b) => a - b);
    return s("rect.window", { x: from, width: to - from, y: HEAD, height: height() - HEAD - FOOT });
  }

  const cursor = () =>
    visible(state.cursor) && s("g.cursor", { transform: at(state.cursor) }, upright("line", HEAD));

  element.onpointerdown = (event) => {
    const index = event.target.closest(".pick")?.dataset.index;
    const held = state.picks.find((one) => one.index === +index);
    const onAxis = event.clientY > element.getBoundingClientRect().bottom - FOOT;
    const panning = event.shiftKey || event.button === 1 || onAxis;
    if (event.button > 1 || timeAt(event) < state.start) return;
    drag = { held, panning, from: timeAt(event), x: event.clientX, was: held?.time, moved: false };
    element.setPointerCapture(event.pointerId);
    if (held) on.select(held.index);
  };
  element.onpointermove = (event) => {
    if (!drag || !(drag.moved ||= Math.abs(event.clientX - drag.x) > 3)) return;
    const by = timeAt(event) - drag.from;
    if (drag.panning) show(state.start - by, state.end - by);
    else if (!drag.held) set({ window: [drag.from, drag.from + by] });
    else {
      const moved = { ...drag.held, time: drag.was + by };
      set({ picks: state.picks.map((one) => (one.index === moved.index ? moved : one)) });
    }
  };
  element.onpointerup = (event) => {
    const [done, time] = [drag, timeAt(event)];
    drag = null;
    if (!done || done.panning) return;
    if (!done.moved) return done.held || set({ cursor: time });
    if (done.held) on.move(done.held.index, done.was + time - done.from);
    else on.window(Math.min(done.from, time), Math.max(done.from, time));
  };
  element.onpointercancel = () => (drag = null);
  element.ondblclick = (event) => timeAt(event) >= state.start && on.add(timeAt(event));
  // Until the waveforms have been clicked, the wheel scrolls the page past them.
  const onWheel = (event) => {
    if (document.activeElement !== element && !event.ctrlKey) return;
    event.preventDefault();
    const sideways = event.shiftKey ? event.deltaX || event.deltaY : event.deltaX;
    if (Math.abs(sideways) >= Math.abs(event.deltaY)) pan(sideways / width());
    else zoom(2 ** (-event.deltaY / 240), timeAt(event));
  };
  element.addEventListener("wheel", onWheel, { passive: false });
  const repaint = () => set({ rows: state.rows });
  new ResizeObserver(repaint).observe(element);
  element.ontransitionend = repaint; // the colour has changed with the theme

  return { element, state, set, show, zoom, pan, point };
}

/** Two values a pixel: the extremes of its samples, or the band-limited signal between them. */
function sampled({ samples, start, rate }, from, to, width) {
  const [first, each] = [((from - start) * rate) / 1e3, ((to - from) * rate) / 1e3 / width];
  const points = new Float32Array(2 * Math.floor(width)).fill(NaN);
  for (let k = 0; k < points.length; k++) {
    const at = first + (each * k) / 2;
    const whole = Math.floor(at);
    if (each <= 2) {
      const row = Math.floor((at - whole) * PHASES) * 2 * LOBES;
      points[k] = 0;
      for (let i = 0; i < 2 * LOBES; i++)
        points[k] += LANCZOS[row + i] * samples[whole + i - LOBES + 1];
    } else if (k % 2 === 0 && whole >= 0 && at + each <= samples.length) {
      const own = samples.subarray(whole, Math.ceil(at + each));
      [points[k], points[k + 1]] = [Math.min(...own), Math.max(...own)];
    }
  }
  return points;
}
