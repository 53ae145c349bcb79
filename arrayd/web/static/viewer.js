// One array's beams and sensors, with the choice of band and steering, and the f-k of a window.

import { get, known, Refusal, SLOW } from "./api.js";
import { fill, h, select, setOptions, whenChanged } from "./dom.js";
import * as format from "./format.js";
import { slownessPlane } from "./plane.js";
import { traceView, unpack } from "./traces.js";

const MAX_SAMPLES = 1.5e6;
const MAX_BEAMS = 3;
const SAME_BEAM = 0.01; // a slowness that differs by less than this share gives the same picture
const SETTLE_MS = 80; // so that running down a list, or a long pan, asks for nothing on the way
const FROM_BELOW = { backazimuth_deg: 0, velocity_km_s: 999 };

/** `on` is as for `traceView`, less `window` and `view`. */
export function viewer(on) {
  const traces = traceView({ ...on, window: analyse, view: () => covered() || later(true) });
  const plane = slownessPlane(steer);
  const arrays = select("Array", [], () => open(arrays.value));
  const bands = select("Band", [], () => setBand(bands.value.split(",").map(Number)));
  const typed = () =>
    azimuth.reportValidity() &&
    velocity.reportValidity() &&
    steer({ backazimuth_deg: +azimuth.value, velocity_km_s: +velocity.value });
  const field = (label, min, max) =>
    h("input", {
      type: "number",
      "aria-label": label,
      min,
      max,
      step: "any",
      required: true,
      onchange: typed,
    });
  const [azimuth, velocity] = [field("Backazimuth", 0, 360), field("Velocity", 0.1, 999)];
  const icon = (text, label, onclick) =>
    h("button.icon", { "aria-label": label, title: label, onclick }, text);
  const trouble = h("p.callout", { hidden: true });
  const toolbar = h(
    "div.tools",
    arrays,
    bands,
    h("label.inline", "Steer", azimuth, "°", velocity, "km/s"),
    h(
      "div.actions",
      icon("‹", "Earlier", () => traces.pan(-0.5)),
      icon("›", "Later", () => traces.pan(0.5)),
      icon("+", "Zoom the waveforms in", () => traces.zoom(2)),
      icon("−", "Zoom the waveforms out", () => traces.zoom(0.5)),
      icon("⌂", "Show every pick", home),
    ),
  );
  const element = h("div", toolbar, trouble, traces.element);
  let [array, band, data, beams, own, active, picks, predicted] = [
    null,
    null,
    null,
    [],
    null,
    0,
    [],
    [],
  ];
  let [around, span, timer, turn, planeTurn, windowFrom, whole] = [
    0,
    [0, 0],
    null,
    0,
    0,
    null,
    false,
  ];

  let version = 0;

  const rate = () => known.arrays.find((one) => one.array === array)?.rate_hz ?? 40;
  /** A second at a regional array, and less at the high rates of a mine's sensors. */
  const unit = () => 1e3 * Math.min(1, (200 / rate()) ** 1.5);
  const here = (items) => items.filter((one) => one.array === array);
  const covered = () => span[0] <= traces.state.start && traces.state.end <= span[1];

  function steerings() {
    const aimed = here(picks).filter((one) => one.velocity_km_s && !one.phase.endsWith("x"));
    const all = [...aimed.slice(0, MAX_BEAMS), own && { ...own, phase: "Own" }].filter(Boolean);
    return all.length ? all : [{ ...FROM_BELOW, phase: "Plain" }];
  }

  /** Start afresh: on the picks, or without any on `time`. */
  function open(name, time = around, preferred = null) {
    [array, around, data, beams, own, active, span] = [name, time, null, [], preferred, 0, [0, 0]];
    band = here(picks).find((one) => one.band_hz)?.band_hz ?? preferred?.band_hz ?? null;
    setOptions(
      arrays,
      known.arrays.map((one) => [one.array, one.array]),
    ).value = name;
    arrays.hidden = known.arrays.length < 2;
    const sensors = known.arrays.find((one) => one.array === name)?.sensors.length ?? 1;
    const longest = (1e3 * MAX_SAMPLES) / rate() / (sensors + 8) / 2;
    traces.set({ rows: [], cursor: null, window: null, longest });
    [trouble.hidden, windowFrom] = [true, null];
    (turn++, planeTurn++);
    plane.say("Drag over the waveforms for the f-k of that window.");
    home();
    draw();
  }

  function home() {
    const own = here(picks).map((one) => Date.parse(one.time));
    const times = own.filter((time) => time - Math.min(...own) < traces.state.longest / 2);
    if (!times.length) return traces.show(around - 30 * unit(), around + 90 * unit());
    const [first, last] = [Math.min(...times), Math.max(...times)];
    traces.show(first - 12 * unit(), Math.max(last + 22 * unit(), first + 45 * unit()));
  }

  function later(sensors) {
    whole ||= sensors;
    clearTimeout(timer);
    timer = setTimeout(load, SETTLE_MS);
  }

  async function load() {
    if (!element.isConnected || !array) return;
    const [mine, sensors, wanted] = [++turn, whole || !data, steerings()];
    const { start, end, longest } = traces.state;
    const margin = Math.min(Math.max(end - start, 70 * unit()), longest / 2);
    const [from, to] = sensors ? [start - margin, end + margin] : span;
    const directions = wanted.map((one) => `${one.backazimuth_deg}/${one.velocity_km_s}`).join();
    const times = { start: format.iso(from), end: format.iso(to) };
    const query = { array, ...times, band_hz: band?.join(), sensors };
    traces.element.ariaBusy = sensors;
    try {
      const found = await get("traces", { ...query, beams: directions }, SLOW);
      if (mine !== turn) return;
      const unpacked = (one) => ({ ...one, samples: unpack(one) });
      if (sensors) data = { ...found, sensors: found.sensors.map(unpacked) };
      beams = found.beams.map((one, i) => ({ ...unpacked(one), phase: wanted[i].phase }));
      version++;
      const first = !span[1];
      [span, band, whole, trouble.hidden] = [[from, to], found.band_hz, false, true];
      if (first && here(picks).length) follow(here(picks)[0]);
    } catch (error) {
      if (mine !== turn) return;
      const again =
        !(error instanceof Refusal) &&
        h("button.link", { onclick: () => later(true) }, "Try again");
      fill(trouble, error.message, " ", again).hidden = false;
    }
    traces.element.ariaBusy = false;
    draw();
  }

  function draw() {
    const timed = (one) => ({ ...one, time: Date.parse(one.time) });
    traces.set({ picks: here(picks).map(timed), predicted: here(predicted).map(timed) });
    active = Math.min(active, steerings().length - 1);
    showSteering(steerings()[active]);
    toolbar.classList.toggle("idle", !data);
    if (!data) return;
    const choices = new Map([...data.bands_hz, band].map((one) => [one.join(), format.band(one)]));
    showBands([...choices], band.join());
    drawRows(version, active);
  }

  /** The canvas is the costly part, so it is drawn only for new samples or another steering. */
  const drawRows = whenChanged(() => {
    const common = { start: Date.parse(data.start_time), rate: data.rate_hz };
    const [east, north] = format.slowness(beams[active] ?? beams[0]);
    const names = format.sensorNames(data.sensors.map((one) => one.id));
    const beamRow = (beam, i) => ({
      ...common,
      samples: beam.samples,
      beam: true,
      active: i === active,
      label: `${beam.phase} beam`,
      detail: format.direction(beam).split(", "),
    });
    const sensorRow = ({ samples, east_km: x, north_km: y }, i) => ({
      ...common,
      samples,
      label: names[i],
      start: common.start + 1e3 * (x * east + y * north),
    });
    traces.set({ rows: [...beams.map(beamRow), ...data.sensors.map(sensorRow)] });
  });

  const showBands = whenChanged((options, value) => (setOptions(bands, options).value = value));
  const showSteering = whenChanged((steering) => {
    azimuth.value = steering.backazimuth_deg.toFixed(0);
    velocity.value = +steering.velocity_km_s.toPrecision(3);
  });

  /** Each pick has `index`, and its slowness if that is known. */
  function setPicks(all, due, selected) {
    [picks, predicted] = [all, due];
    traces.set({ selected });
    const wanted = steerings();
    const serves = (beam, i) => {
      const [[east, north], [x, y]] = [beam, wanted[i]].map(format.slowness);
      const turned = Math.hypot(east - x, north - y) > SAME_BEAM * Math.hypot(x, y) + 1e-4;
      return beam.phase === wanted[i].phase && !turned;
    };
    if (beams.length !== wanted.length || !beams.every(serves)) later(false);
    draw();
  }

  function setBand(chosen) {
    band = chosen;
    later(true);
    if (traces.state.window) analyse(...traces.state.window, false);
  }

  function steer(direction) {
    own = { backazimuth_deg: direction.backazimuth_deg, velocity_km_s: direction.velocity_km_s };
    active = steerings().length - 1;
    later(false);
    draw();
  }

  async function analyse(start, end, steers = true) {
    const mine = ++planeTurn;
    traces.set({ window: [start, end] });
    const query = {
      array,
      start: format.iso(start),
      length_s: (end - start) / 1e3,
      band_hz: band?.join(),
    };
    try {
      const found = await get("fk", query, SLOW);
      if (mine !== planeTurn) return;
      plane.show(found);
      if (steers) steer(found);
    } catch (error) {
      if (mine === planeTurn) plane.say(error.message);
    }
  }

  /** Show a pick's f-k, and line the sensors up on its beam. */
  function follow(pick) {
    if (pick.array !== array) open(pick.array);
    const [time, at] = [
      Date.parse(pick.time),
      steerings().findIndex((one) => one.index === pick.index),
    ];
    if (at >= 0) active = at;
    traces.point(time);
    analyse(time, time + (pick.window_s ? 1e3 * pick.window_s : 3 * unit()), false);
    draw();
  }

  const cursor = () => traces.state.cursor ?? (traces.state.start + traces.state.end) / 2;

  function step(share) {
    traces.point(cursor() + share * (traces.state.end - traces.state.start));
    if (windowFrom != null) traces.set({ window: [windowFrom, cursor()] });
  }

  function markWindow() {
    const [from, to] = [windowFrom, cursor()];
    windowFrom = from == null ? to : null;
    if (from != null && from !== to) return analyse(Math.min(from, to), Math.max(from, to));
    if (from != null) return analyse(to, to + 3 * unit());
    traces.set({ cursor: to, window: [to, to] });
    plane.say("Move the cursor to the window's other end, and press w again.");
  }

  function nextBand(by) {
    if (!data) return;
    bands.selectedIndex = (bands.selectedIndex + by + bands.length) % bands.length;
    setBand(bands.value.split(",").map(Number));
  }

  const keys = {
    ArrowLeft: ({ shiftKey }) => step(shiftKey ? -0.1 : -0.005),
    ArrowRight: ({ shiftKey }) => step(shiftKey ? 0.1 : 0.005),
    "+": () => traces.zoom(2),
    "=": () => traces.zoom(2),
    "-": () => traces.zoom(0.5),
    0: home,
    b: () => nextBand(1),
    B: () => nextBand(-1),
    v: () => ((active = (active + 1) % steerings().length), draw()),
    w: markWindow,
  };

  return {
    element,
    plane: plane.element,
    keys,
    open,
    setPicks,
    follow,
    cursor,
    reload: () => later(true),
    focus: () => traces.element.focus({ preventScroll: true }),
    length: () => traces.state.end - traces.state.start,
    place: () => ({ array, band_hz: band }),
  };
}
