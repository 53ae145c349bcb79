// Fields for a day and a time of day, which leave alone what is still being typed.

import { h } from "./dom.js";
import { DAY_MS } from "./format.js";

const MINUTE_MS = 60e3;

/** Half a date reads as none, and half a year as one long ago. Neither is a change yet. */
export function timeField(type, changed) {
  const limits = type === "date" ? { min: "1900-01-01", max: "2199-12-31" } : {};
  const onchange = () => field.validity.valid && changed();
  const field = h("input", { type, ...limits, onchange });
  field.show = (value) => {
    const typing = document.activeElement === field && !field.validity.valid;
    if (!typing && field.value !== value) field.value = value;
  };
  return field;
}

/** The end of a day, or of one minute in it. */
export function until(day, minute) {
  const start = Date.parse(`${day}T${minute || "00:00"}Z`);
  if (!start) return "";
  const end = new Date(start + (minute ? MINUTE_MS : DAY_MS)).toISOString();
  return minute ? `${end.slice(0, 16)}Z` : end.slice(0, 10);
}

/** The day and the minute that `until` was given. */
export function partsOf(end = "") {
  const timed = end.includes("T");
  const time = Date.parse(timed && !/Z|[+-]\d\d:?\d\d$/.test(end) ? `${end}Z` : end);
  const last = time ? new Date(time - 1).toISOString() : "";
  return [last.slice(0, 10), timed ? last.slice(11, 16) : ""];
}
