// The Add view: waveforms at any time, to test a site there or to pick an event that was missed.

import { known, queryString } from "./api.js";
import { card, empty, fill, h, select, setOptions, toast, whenChanged } from "./dom.js";
import { tests, verdict } from "./evidence.js";
import * as format from "./format.js";
import { eventMap } from "./map.js";
import { authorised, saveDraft } from "./review.js";
import { workbench } from "./workbench.js";

const RECENT_MS = 120e3;
const TIME = "\\d{4}-\\d\\d-\\d\\d[ T]\\d\\d:\\d\\d(:\\d\\d(\\.\\d+)?)?Z?";

export function addView() {
  const [summary, findings, nothing] = [h("div"), h("div"), h("div")];
  const map = eventMap();
  const location = card("Location", map.element);
  const bench = workbench({ changed, save });
  const title = "UTC, as 2019-01-01 01:27:20";
  const time = h("input.moment", { "aria-label": "Time", title, pattern: TIME, required: true });
  const sites = select("Site to test", [], null);
  const onsubmit = (event) => {
    event.preventDefault();
    const at = `${time.value.replace(" ", "T").replace("Z", "")}Z`;
    if (!Date.parse(at)) return toast(`There is no such time as ${time.value}.`);
    const wanted = `#/add${queryString({ array: route.array, time: at, site: sites.value })}`;
    document.activeElement.blur();
    if (wanted === window.location.hash) show({ query: route });
    window.location.hash = wanted;
  };
  const form = h(
    "form.toolbar",
    { onsubmit },
    h("h1", "Add an event"),
    time,
    sites,
    h("button", "Show"),
  );
  const element = h(
    "div.page.stack.event",
    form,
    nothing,
    bench.element,
    summary, // under the waveforms, which would otherwise jump at the first pick
    h("div.columns", findings, location),
  );
  let route = {};

  function changed(preview) {
    fill(summary, preview && verdict(preview.event));
    location.hidden = preview?.event.latitude == null;
    if (preview) map.show([preview.event], preview.event);
  }

  async function save(body, done) {
    const stored = await saveDraft(null, null, body);
    if (!stored) return false;
    done();
    window.location.hash = `#/events/${stored[0].id}`;
    return true;
  }

  const setSites = whenChanged((ids) =>
    setOptions(sites, [
      ["", "Test no site"],
      ...ids.map((id) => [id, `Test ${format.siteName(id)}`]),
    ]),
  );

  async function show({ query }) {
    route = query;
    const end = Date.parse(known.status.time);
    const at = Date.parse(query.time) || end - RECENT_MS;
    const array = query.array ?? known.arrays[0]?.array;
    setSites([...known.sites.keys()]);
    sites.value = query.site ?? "";
    fill(findings);
    fill(
      nothing,
      !(array && at) && card(null, empty("No waveforms", "No array has sent data yet.")),
    );
    if (!(array && at)) return (bench.element.hidden = location.hidden = true);
    const start = { key: queryString({ ...query, at }), array, time: new Date(at).toISOString() };
    time.value = format.moment(start.time, at % 1000 ? 1 : 0);
    const [azimuth, velocity] = (query.beam ?? "").split("/").map(Number);
    const band = query.band?.split(",").map(Number);
    if (velocity > 0)
      start.steering = { backazimuth_deg: azimuth || 0, velocity_km_s: velocity, band_hz: band };
    if (query.detections) start.draft = { picks: null, detections: query.detections.split(",") };
    else if (query.site) Object.assign(start, await test(query.site, start.time));
    if (route === query) bench.show(null, start);
  }

  /** What the site's template makes of this origin time. Its onsets become the picks. */
  async function test(site, origin) {
    const asked = route;
    let found;
    fill(findings, card(null, h("p.hint", "Testing…")));
    try {
      found = await authorised("explain", { site, time: origin });
    } catch (error) {
      fill(findings, card(null, h("p.callout", error.message)));
      return {};
    }
    if (!found || route !== asked) return (fill(findings), {});
    const said =
      { identified: "is identified", likely: "is likely" }[found.status] ?? "is not identified";
    fill(findings, tests(found, `${format.siteName(site)} ${said} at this time`));
    const picked = found.phases.filter((one) => one.outcome === "picked");
    const picks = picked.map(({ array, phase, time, time_error_s, band_hz }) => ({
      array,
      phase,
      time,
      time_error_s,
      band_hz,
    }));
    const due = found.phases.find((one) => one.expected_velocity_km_s);
    return {
      ...(picks.length > 0 && { draft: { picks, site } }),
      ...(due && {
        array: due.array,
        time: due.expected_time,
        steering: {
          backazimuth_deg: due.expected_backazimuth_deg,
          velocity_km_s: due.expected_velocity_km_s,
        },
      }),
    };
  }

  const refresh = () =>
    nothing.firstChild ? show({ query: route }) : setSites([...known.sites.keys()]);
  return { element, show, refresh, key: bench.press };
}
