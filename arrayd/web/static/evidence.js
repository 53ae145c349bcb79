// What an event says of itself: its verdict, the evidence test by test, and its history.

import { card, h, table } from "./dom.js";
import * as format from "./format.js";

const OUTCOMES = {
  picked: ["identified", "Picked"],
  fits: ["likely", "Fits, no onset"],
  failed: ["rejected", "Failed"],
  no_data: ["unknown", "No data"],
};

export function verdict(event, region) {
  const source = event.distant_source ?? event;
  const ellipse = source.ellipse_km;
  const first = event.phases.find((phase) => phase.backazimuth_deg != null);
  const interval = event.details?.yield?.interval_t?.map((tonnes) => format.rough(tonnes));
  const sure =
    event.event_type === "not existing" ||
    ["confirmed", "reassigned", "rejected"].includes(event.review?.decision);
  const facts = [
    event.event_type && ["Type", event.event_type, !sure && "suspected"],
    [
      event.distant_source ? "Rough location" : "Location",
      source.latitude == null ? "Not located" : format.place(source, event.distant_source ? 1 : 3),
      ellipse && `± ${format.rough(ellipse.major)} × ${format.rough(ellipse.minor)} km (95%)`,
    ],
    source.depth_km != null && ["Depth", format.number(source.depth_km, 0, " km")],
    !event.site && region && ["Region", region],
    format.magnitude(event) && [
      "Magnitude",
      format.magnitude(event),
      event.ml != null && event.mc != null && `Mc ${format.number(event.mc)}`,
    ],
    !event.site &&
      first && [
        `${first.phase} at ${first.array}`,
        format.direction(first),
        `SNR ${format.number(first.snr)}`,
      ],
    event.yield_t != null && [
      "Yield",
      `${format.rough(event.yield_t)} t`,
      interval && `${interval.join("–")} t`,
    ],
    event.triggered_by && [
      "Possibly triggered",
      format.eventLink(event.triggered_by, "by this blast"),
    ],
    event.superseded_by && ["Merged", format.eventLink(event.superseded_by, "into this event")],
    event.review?.offered && [
      "Since the decision",
      format.title(event.review.offered),
      `${format.place(event.review.offered)}; reopen to see it`,
    ],
    event.calibrated === false && ["Template", "Uncalibrated", "bounds from the model"],
  ];
  const item = ([name, value, detail]) =>
    h("div", h("dt", name), h("dd", value, detail && h("small", detail)));
  const reasons = event.needs_review && event.review_reasons?.length > 0;
  return card(
    null,
    h("dl.facts", facts.filter(Boolean).map(item)),
    candidates(event),
    resembles(event),
    reasons &&
      h(
        "ul.callout",
        event.review_reasons.map((reason) => h("li", reason)),
      ),
  );
}

/** Only where sites compete. */
function candidates(event) {
  const ranked = Object.entries(event.candidates ?? {}).sort((a, b) => b[1] - a[1]);
  const item = ([site, share]) =>
    h(
      "li",
      format.siteName(site),
      h("span", format.percent(share)),
      h("progress", { value: share }),
    );
  return (
    ranked.length > 1 &&
    h("ul.candidates", { "aria-label": "Candidates" }, ranked.slice(0, 6).map(item))
  );
}

/** The known events that it is most like, at each array with its own calibration. */
function resembles(event) {
  const known = (one) =>
    h(
      "li",
      `${one.id}, ${format.day(one.origin_time)}, ${format.place(one)}`,
      one.magnitude != null && `, M ${format.number(one.magnitude)}`,
      h("small", ` ${format.percent(one.similarity)} alike`),
    );
  return Object.entries(event.details?.resembles ?? {}).map(([array, like]) =>
    like.familiar
      ? h("div.resembles", `At ${array} it most resembles`, h("ul", like.events.map(known)))
      : h("div.resembles", `It is unlike the events that ${array} knows.`),
  );
}

export function tests(event, title = "Evidence") {
  const rows = event.phases.map((phase) => [
    [
      h(`i.dot.phase-${phase.phase.replace(/\W/g, "")}`),
      h("strong", phase.phase),
      ` ${phase.array}`,
      phase.manual && h("small", " by an analyst"),
    ],
    h(`span.badge.${OUTCOMES[phase.outcome][0]}`, OUTCOMES[phase.outcome][1]),
    format.clock(phase.time, 2),
    format.direction(phase),
    format.number(phase.snr),
  ]);
  return card(
    title,
    h("div.cards", table(["Phase", "Outcome", ">Time", ">Direction", ">SNR"], rows)),
    checkList("Event", event),
    event.phases.map((phase) =>
      checkList(
        `${phase.phase} at ${phase.array}${phase.band_hz ? `, ${format.band(phase.band_hz)}` : ""}`,
        phase,
      ),
    ),
  );
}

function checkList(name, { checks = [], notes = [] }) {
  if (!checks.length && !notes.length) return null;
  const test = (check) =>
    h(
      check.passed ? "li.passed" : "li.failed",
      h("span.mark", check.passed ? "✓" : "✗"),
      check.text,
    );
  const note = (text) => h("li.hint", h("span.mark", "·"), text);
  return [h("h3", name), h("ul.checks", checks.map(test), notes.map(note))];
}

export function revisions(all) {
  const entry = (event, i) => {
    const step = format.lastStep(event, all[i - 1]);
    const by = step ? [format.deed(step), `${format.moment(step.time)} UTC`] : ["Automatic"];
    return h(
      "li",
      h("div.tags", h("strong", format.title(event)), format.badges(event)),
      h("small", [`Revision ${event.revision}`, ...by].join(" · ")),
      step?.note && h("blockquote", step.note),
    );
  };
  return card("History", h("ol.history", all.map(entry).reverse()));
}
