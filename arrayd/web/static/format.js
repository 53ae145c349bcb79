// Values as an analyst reads them. Every time is UTC.

import { known } from "./api.js";
import { h } from "./dom.js";

const DECISIONS = { confirmed: "Confirmed", reassigned: "Reassigned", rejected: "Rejected" };
const STATUSES = { identified: "Identified", likely: "Likely", unknown: "Unknown" };
const DEEDS = {
  confirmed: "confirmed it",
  reassigned: "gave it to another site",
  rejected: "rejected it",
  noted: "added a note",
  reopened: "reopened it",
  edited: "edited its picks",
  added: "added it",
  merged: "merged it into another",
  undone: "took back the step before",
};
export const DAY_MS = 86400e3;
export const EARTH_KM = 6371;

export const iso = (ms) => new Date(Math.round(ms)).toISOString();
export const day = (time) => time.slice(0, 10);
export const clock = (time, places) => (time ? moment(time, places).slice(11) : "–");
export const percent = (share) => `${Math.round(100 * share)}%`;
export const band = (hz) => (hz ? `${+hz[0].toPrecision(3)}–${+hz[1].toPrecision(3)} Hz` : "–");
export const words = (name) => name.replaceAll("_", " ");
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

/** Whole seconds are cut short, as a clock shows them. Decimals are rounded. */
export function moment(time, places = 0) {
  const rounded = new Date(Date.parse(time) + (places ? 500 / 10 ** places : 0)).toISOString();
  return rounded.slice(0, places ? 20 + places : 19).replace("T", " ");
}

export function number(value, decimals = 1, unit = "") {
  return value == null ? "–" : `${value.toFixed(decimals).replace("-", "−")}${unit}`;
}

export function rough(value, digits = 2) {
  if (value == null) return "–";
  return value && Math.abs(value) < 1e-3 ? value.toExponential(1) : `${+value.toPrecision(digits)}`;
}

export function duration(seconds) {
  if (seconds == null) return "–";
  const units = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, unit] = units.find(([size]) => Math.abs(seconds) >= 2 * size) ?? [1, "s"];
  return number(seconds / size, size === 1 && Math.abs(seconds) < 10 ? 1 : 0, ` ${unit}`);
}

export function place({ latitude, longitude }, decimals = 3) {
  if (latitude == null) return "–";
  const part = (degrees, sides) =>
    `${Math.abs(degrees).toFixed(decimals)}°${sides[+(degrees < 0)]}`;
  return `${part(latitude, "NS")} ${part(longitude, "EW")}`;
}

export function direction({ backazimuth_deg: azimuth, velocity_km_s: velocity }) {
  return azimuth == null ? "–" : `${number(azimuth)}°, ${number(velocity, 2)} km/s`;
}

/** East and north in s/km, towards the source. */
export function slowness({ backazimuth_deg: azimuth, velocity_km_s: velocity }) {
  return [Math.sin, Math.cos].map((part) => part((azimuth * Math.PI) / 180) / velocity);
}

/** In km, or null unless both are located. */
export function distance(one, other) {
  if (one.latitude == null || other?.latitude == null) return null;
  const [from, to, turn] = [one.latitude, other.latitude, one.longitude - other.longitude].map(
    (degrees) => (degrees * Math.PI) / 180,
  );
  const half =
    Math.sin((to - from) / 2) ** 2 + Math.cos(from) * Math.cos(to) * Math.sin(turn / 2) ** 2;
  return 2 * EARTH_KM * Math.asin(Math.sqrt(half));
}

/** The time of day that lies nearest to another time, which may be across midnight. */
export function nearestTime(near, timeOfDay) {
  const sameDay = Date.parse(`${day(near)}T${timeOfDay}Z`);
  return new Date(
    sameDay + Math.round((Date.parse(near) - sameDay) / DAY_MS) * DAY_MS,
  ).toISOString();
}

/** Station codes, with the location and then the channel where two sensors share one. */
export function sensorNames(ids) {
  const names = (end) =>
    ids.map((id) => id.split(".").slice(1, end).filter(Boolean).join(" ") || id);
  return [2, 3].map(names).find((some) => new Set(some).size === ids.length) ?? names(4);
}

/** What an analyst did to make this revision. Null if later data made it. */
export function lastStep(event, before) {
  const { review } = event;
  const step = review?.steps?.at(-1) ?? (review && { ...review, action: review.decision });
  const repeated = before && step?.time === lastStep(before)?.time;
  return step && !repeated ? step : null;
}

export const deed = (step) => `${step.analyst ?? "An analyst"} ${DEEDS[step.action]}`;

export function told(step) {
  return `${deed(step)} at ${clock(step.time)} UTC${step.note ? `: “${step.note}”` : "."}`;
}

export function siteName(id) {
  return known.sites.get(id)?.name ?? id;
}

export function title(event) {
  if (event.site) return event.site_name ?? siteName(event.site);
  if (event.superseded_by) return "Merged event";
  if (event.review?.decision === "rejected") return "Rejected event";
  if (event.event_type === "not existing") return "Withdrawn event";
  return (
    (event.teleseism ? "Teleseism" : "Unknown source") + (event.region ? `, ${event.region}` : "")
  );
}

export function magnitude(event) {
  if (event.mb != null) return `mb ${number(event.mb)}`;
  if (event.ml != null) return `ML ${number(event.ml)}`;
  if (event.mcat != null) return `Mcat ${number(event.mcat)}`;
  return event.mc == null ? "" : `Mc ${number(event.mc)}`;
}

/** The analyst's decision if there is one, or else the automatic status. Also a CSS class. */
export function standing(event) {
  return Object.hasOwn(DECISIONS, event.review?.decision) ? event.review.decision : event.status;
}

export function badges(event) {
  const name = standing(event);
  return [
    h(`span.badge.${name}`, DECISIONS[name] ?? STATUSES[name]),
    event.review?.edited && h("span.badge.likely", "Edited"),
    event.needs_review && h("span.badge.warn", "Needs review"),
  ];
}

export function eventLink(id, ...text) {
  return h("a", { href: `#/events/${encodeURIComponent(id)}` }, text);
}
