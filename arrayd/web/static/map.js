// A map of arrays, sites, events and ellipses, on an azimuthal equidistant projection.

import { get, known } from "./api.js";
import { legend } from "./charts.js";
import { drawing, empty, h, s, whenChanged } from "./dom.js";
import * as format from "./format.js";

const REGIONAL_KM = 1500; // a farther event is drawn, but the map is not stretched to hold it
const BARE_KM = 300; // the span of a map that has only arrays on it
const RADIAN = Math.PI / 180;
const GRID_DEGREES = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30];
const { sin, cos, asin, atan2, hypot, min, max } = Math;

/** Kilometres east and north of `centre`. */
function project(centre, { latitude, longitude }) {
  const [from, to, turn] = [centre.latitude, latitude, longitude - centre.longitude].map(
    (d) => d * RADIAN,
  );
  const east = cos(to) * sin(turn);
  const north = cos(from) * sin(to) - sin(from) * cos(to) * cos(turn);
  const arc = atan2(hypot(east, north), sin(from) * sin(to) + cos(from) * cos(to) * cos(turn));
  const scale = (format.EARTH_KM * arc) / (hypot(east, north) || 1);
  return [east * scale, north * scale];
}

function unproject(centre, east, north) {
  const [from, arc, azimuth] = [
    centre.latitude * RADIAN,
    hypot(east, north) / format.EARTH_KM,
    atan2(east, north),
  ];
  const to = asin(sin(from) * cos(arc) + cos(from) * sin(arc) * cos(azimuth));
  const turn = atan2(sin(azimuth) * sin(arc) * cos(from), cos(arc) - sin(from) * sin(to));
  return { latitude: to / RADIAN, longitude: centre.longitude + turn / RADIAN };
}

function ellipse(event) {
  const { major, minor, azimuth_deg: azimuth } = event.ellipse_km;
  const [s0, c0] = [sin(azimuth * RADIAN), cos(azimuth * RADIAN)];
  return Array.from({ length: 49 }, (_, i) => {
    const [along, across] = [major * cos(i * 7.5 * RADIAN), minor * sin(i * 7.5 * RADIAN)];
    return unproject(event, along * s0 + across * c0, along * c0 - across * s0);
  });
}

export function eventMap() {
  let [events, focus, zoom, pan, drag] = [[], null, 1, [0, 0], null];
  const plot = drawing("div.map", (width, height) => {
    if (focus && focus.latitude == null) return null;
    const frame = fit(events, focus, width, height, zoom, pan);
    return frame
      ? draw(frame, events, focus, ground(frame))
      : empty("No map yet", "It appears with the first data.");
  });
  const ground = groundLayer(() => plot.redraw());
  const zoomBy = (factor) => {
    const next = factor ? min(max(zoom * factor, 1 / 8), 512) : 1;
    [zoom, pan] = [next, pan.map((pixels) => (factor ? (pixels * next) / zoom : 0))];
    plot.redraw();
  };
  plot.onpointerdown = (event) =>
    (drag = event.target.closest("a") ? null : [event.x - pan[0], event.y - pan[1]]);
  plot.onpointermove = (event) => {
    if (!drag || !event.buttons || event.pointerType === "touch") return;
    plot.setPointerCapture(event.pointerId);
    pan = [event.x - drag[0], event.y - drag[1]];
    plot.redraw();
  };
  plot.onpointerup = () => (drag = null);
  const buttons = [
    ["+", "Zoom in", 2],
    ["−", "Zoom out", 0.5],
    ["⌂", "Show all", 0],
  ].map(([text, label, factor]) =>
    h("button.icon", { "aria-label": label, onclick: () => zoomBy(factor) }, text),
  );
  const key = legend([
    ["identified", "identified"],
    ["likely", "likely"],
    ["unknown", "unknown"],
    ["site", "site"],
  ]);

  const update = whenChanged((shown, chosen) => {
    if (chosen?.id !== focus?.id) [zoom, pan] = [1, [0, 0]];
    [events, focus] = [
      shown.filter((one) => one.latitude != null && format.standing(one) !== "rejected"),
      chosen,
    ];
    plot.redraw();
  });
  const show = (shown, chosen = null) =>
    update(shown, chosen, known.arrays, [...known.sites.values()]);
  return { element: h("div.map-frame", plot, h("div.zoom", buttons), key), show };
}

/** Coasts, lakes and borders. They are fetched for a wide region, so that a pan only shifts them. */
function groundLayer(redraw) {
  const layer = s("g.ground");
  let [outlines, version] = [[], 0];
  const load = whenChanged(async (query) => {
    const mine = ++version;
    const found = await get("outlines", query).catch(() => null);
    if (!found || mine !== version) return;
    outlines = found.items;
    loaded = mine;
    redraw();
  });
  let loaded = 0;
  const trace = whenChanged((centre) => {
    const km = ([longitude, latitude]) =>
      project(centre, { latitude, longitude }).map((v) => v.toFixed(1));
    const path = ({ kind, points }) => s(`path.${kind}`, { d: `M${points.map(km).join(" ")}` });
    layer.replaceChildren(...outlines.map(path));
  });
  return ({ width, height, perKm, centre, at, place }) => {
    const radius = min(
      2 ** Math.ceil(Math.log2(max((0.7 * hypot(width, height)) / perKm, 64))),
      20000,
    );
    const [middle, step] = [place(width / 2, height / 2), radius / 500];
    const [latitude, longitude] = [middle.latitude, middle.longitude].map(
      (degrees) => +(Math.trunc(degrees / step) * step).toFixed(2),
    );
    load({ latitude, longitude, radius_km: radius });
    trace({ latitude: centre.latitude, longitude: centre.longitude }, loaded);
    layer.setAttribute("transform", `translate(${at(centre)}) scale(${perKm} ${-perKm})`);
    return layer;
  };
}

/** The projection that holds everything near the arrays, or else one event and its site. */
function fit(events, focus, width, height, zoom, pan) {
  const sites = [...known.sites.values()];
  // Rounded, so that the ground need not be projected again while an edit moves the event.
  const round = (degrees) => Math.round(2 * degrees) / 2;
  const rounded = focus && { latitude: round(focus.latitude), longitude: round(focus.longitude) };
  const centre = rounded ?? known.arrays[0] ?? sites[0] ?? events[0];
  if (!centre) return null;
  const km = (place) => hypot(...project(centre, place));
  const reach = sites.length ? min(1.5 * max(...sites.map(km)), REGIONAL_KM) : REGIONAL_KM;
  const near = (place) => km(place) <= reach;
  const own = focus && [
    focus,
    known.sites.get(focus.site) ?? known.arrays,
    focus.ellipse_km ? ellipse(focus) : [],
  ];
  const places = own ? own.flat() : [...known.arrays, ...[...sites, ...events].filter(near)];
  const [xs, ys] = [0, 1].map((axis) => places.map((place) => project(centre, place)[axis]));
  const least = !focus && places.length === known.arrays.length ? BARE_KM : 1;
  const span = (values) => max(max(...values) - min(...values), least);
  const perKm = zoom * min((0.78 * width) / span(xs), (height - 80) / span(ys));
  const [x0, y0] = [xs, ys].map((values) => (max(...values) + min(...values)) / 2);
  const [left, top] = [width / 2 + pan[0], height / 2 + pan[1]];
  return {
    width,
    height,
    perKm,
    centre,
    at(place) {
      const [east, north] = project(centre, place);
      return [left + (east - x0) * perKm, top - (north - y0) * perKm];
    },
    place: (x, y) => unproject(centre, x0 + (x - left) / perKm, y0 - (y - top) / perKm),
  };
}

function draw(frame, events, focus, ground) {
  const { width, height, at } = frame;
  const shape = (name, d, place, text) =>
    s(name, { d, transform: `translate(${at(place)})` }, s("title", text));
  const sites = [...known.sites.values()];
  const label = labeller(frame, [...known.arrays, ...sites, ...events]);
  return s(
    "svg",
    { width, height, role: "img", "aria-label": "Map of sites and events" },
    ground,
    graticule(frame),
    events
      .filter((one) => one.ellipse_km)
      .slice(0, 50)
      .map((one) => line(`polyline.ellipse.${one.status}`, ellipse(one).map(at))),
    sites.map((site) =>
      shape("path.site", "M0-5.5L5.5 0 0 5.5-5.5 0Z", site, format.siteName(site.site)),
    ),
    known.arrays.map((array) => shape("path.array", "M0-8L7.5 5H-7.5Z", array, array.array)),
    events.toReversed().map((event) => eventDot(event, at(event), focus)),
    known.arrays.map((array) => label(array, array.array)),
    siteLabels(sites, at).map(([site, text]) => label(site, text)),
    scaleBar(frame),
  );
}

function line(name, points) {
  return s(name, {
    points: points.map((point) => point.map((value) => value.toFixed(1))).join(" "),
  });
}

function eventDot(event, [cx, cy], focus) {
  const r = min(max(3 + 1.3 * (event.ml ?? event.mcat ?? event.mc ?? 1.5), 3), 10);
  const text = `${format.title(event)}, ${format.moment(event.origin_time)} ${format.magnitude(event)}`;
  const dot = s(`circle.point.${event.status}`, { cx, cy, r }, s("title", text));
  return focus ? dot : s("a", { href: `#/events/${encodeURIComponent(event.id)}` }, dot);
}

/** A group whose sites lie too close to be named one by one goes by the group's name. */
function siteLabels(sites, at) {
  const groups = Map.groupBy(sites, (site) => site.group ?? site.site);
  return [...groups].flatMap(([group, members]) => {
    const [x, y] = at(members[0]);
    const tight = members.every((site) => hypot(at(site)[0] - x, at(site)[1] - y) < 70);
    if (members.length === 1 || !tight)
      return members.map((site) => [site, format.siteName(site.site)]);
    const lowest = members.reduce((a, b) => (at(a)[1] > at(b)[1] ? a : b));
    return [[lowest, group[0].toUpperCase() + group.slice(1)]];
  });
}

/** Puts each name on the first free side of its mark, or leaves it to the tooltip. */
function labeller({ at, width }, marks) {
  const taken = marks.map(at).map(([x, y]) => [x - 4, y - 4, x + 4, y + 4]);
  return (place, name) => {
    const text = name.length > 22 ? `${name.slice(0, 18).replace(/ \S*$/, "")}…` : name;
    const [[x, y], wide] = [at(place), 7 * text.length];
    for (const [dx, dy] of [
      [-wide / 2, 20],
      [14, 4],
      [-14 - wide, 4],
      [-wide / 2, -12],
      [8, 18],
      [8, -10],
    ]) {
      const box = [x + dx, y + dy - 10, x + dx + wide, y + dy + 2];
      const hits = ([x1, y1, x2, y2]) => x1 < box[2] && x2 > box[0] && y1 < box[3] && y2 > box[1];
      if (taken.some(hits) || box[0] < 0 || box[2] > width) continue;
      taken.push(box);
      return s("text.label.middle", { x: x + dx + wide / 2, y: y + dy }, text);
    }
    return null;
  };
}

function graticule({ width, height, at, place }) {
  const probes = [0, 0.5, 1].flatMap((u) => [0, 0.5, 1].map((v) => place(u * width, v * height)));
  const range = (name) => [min(...probes.map((p) => p[name])), max(...probes.map((p) => p[name]))];
  const lines = (name, other, most, sides) => {
    const [[low, high], [from, to]] = [range(name), range(other)];
    const step = GRID_DEGREES.find((degrees) => (high - low) / degrees <= most) ?? 30;
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => {
      const value = +((first + k) * step).toFixed(3);
      const along = (i) => at({ [name]: value, [other]: from + ((to - from) * i) / 200 });
      const points = Array.from({ length: 201 }, (_, i) => along(i));
      const edge = points.find(([x, y]) => x > 4 && x < width - 40 && y > 14 && y < height - 5);
      const onRim =
        edge &&
        (name === "latitude" ? edge[0] < 20 && edge[1] < height - 22 : edge[1] > height - 14);
      const wrapped = +(((value + 540) % 360) - 180).toFixed(3);
      const text = `${Math.abs(wrapped)}°${wrapped % 180 ? sides[+(wrapped < 0)] : ""}`;
      return [
        line("polyline.grid", points),
        onRim && s("text.tick", { x: edge[0] + 3, y: edge[1] - 3 }, text),
      ];
    });
  };
  return [
    lines("latitude", "longitude", height / 60, "NS"),
    lines("longitude", "latitude", width / 90, "EW"),
  ];
}

function scaleBar({ width, height, perKm }) {
  const power = 10 ** Math.floor(Math.log10(110 / perKm));
  const km = [5, 2, 1].map((n) => n * power).find((length) => length * perKm <= 110);
  const [right, y] = [width - 14, height - 30];
  return [
    s("path.scale", { d: `M${right} ${y - 4}v4h${-km * perKm}v-4` }),
    s("text.tick.middle", { x: right - (km * perKm) / 2, y: y - 6 }, `${format.rough(km)} km`),
  ];
}
