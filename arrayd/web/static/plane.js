// The f-k plane of one window. A click on it steers the beam there.

import { fill, h, s } from "./dom.js";
import * as format from "./format.js";

const SIZE = 200;
const RINGS_KM_S = [0.34, 0.6, 2, 3.5, 5, 8, 16];
/** From dark blue through green to yellow, rising evenly in lightness. */
const COLOURS = [
  [22, 27, 66],
  [44, 90, 140],
  [36, 150, 138],
  [124, 204, 92],
  [250, 232, 60],
];

export function slownessPlane(steer) {
  const [canvas, marks, text] = [
    h("canvas"),
    s("svg", { viewBox: `0 0 ${SIZE} ${SIZE}` }),
    h("figcaption"),
  ];
  const plot = h("div.plane", { onclick }, canvas, marks);
  const element = h("figure.fk", plot, text);
  let limit;

  function onclick(event) {
    const box = plot.getBoundingClientRect();
    const east = limit * ((2 * (event.clientX - box.left)) / box.width - 1);
    const north = limit * (1 - (2 * (event.clientY - box.top)) / box.height);
    const azimuth = ((Math.atan2(east, north) * 180) / Math.PI + 360) % 360;
    steer({ backazimuth_deg: azimuth, velocity_km_s: Math.min(1 / Math.hypot(east, north), 999) });
  }

  function say(why) {
    plot.hidden = true;
    fill(text, h("span.hint", why));
  }

  function show(found) {
    limit = found.limit_s_km;
    plot.hidden = !found.power;
    if (found.power) paint(canvas, found.power);
    const [middle, perSlowness] = [SIZE / 2, SIZE / 2 / limit];
    const rings = RINGS_KM_S.filter((speed) => 1 / speed < limit && 1 / speed > limit / 4);
    const [east, north] = format.slowness(found).map((part) => part * perSlowness);
    fill(
      marks,
      s("path", { d: `M0 ${middle}H${SIZE}M${middle} 0V${SIZE}` }),
      rings.map((speed) => [
        s("circle", { cx: middle, cy: middle, r: perSlowness / speed }),
        s("text", { x: middle + 2, y: middle - perSlowness / speed - 2 }, `${speed} km/s`),
      ]),
      s("text", { x: SIZE - 9, y: middle - 3 }, "E"),
      s("circle.peak", { cx: middle + east, cy: middle - north, r: 5 }),
    );
    const when = `${format.number(found.length_s, 1, " s")} from ${format.clock(found.start_time, 1)}`;
    fill(
      text,
      h("strong", format.direction(found)),
      h("small", `power ${format.number(found.rel_power, 2)}, ${format.band(found.band_hz)}`),
      h("small", when),
    );
  }

  return { element, show, say };
}

function paint(canvas, power) {
  const [side, most] = [power.length, Math.max(...power.map((row) => Math.max(...row))) || 1];
  canvas.width = canvas.height = side;
  const image = new ImageData(side, side);
  for (let i = 0; i < side * side; i++) {
    const value = power[side - 1 - Math.floor(i / side)][i % side];
    const at = Math.min(Math.max(value / most, 0), 0.999) * (COLOURS.length - 1);
    const low = COLOURS[Math.floor(at)];
    const high = COLOURS[Math.floor(at) + 1];
    for (let k = 0; k < 3; k++) image.data[4 * i + k] = low[k] + (high[k] - low[k]) * (at % 1);
    image.data[4 * i + 3] = 255;
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}
