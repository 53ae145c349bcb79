// An analyst's decisions, and the token that they need.

import { eventPath, get, known, post, Refusal } from "./api.js";
import { ask, h, toast } from "./dom.js";
import * as format from "./format.js";

const TYPES = [
  "mining explosion",
  "quarry blast",
  "explosion",
  "rock burst",
  "collapse",
  "induced or triggered event",
  "earthquake",
  "ice quake",
  "other event",
];
const NO_SITE = "none";

export const ACTIONS = [
  { key: "c", decision: "confirmed", label: "Confirm", done: "Confirmed" },
  { key: "g", decision: "reassigned", label: "Give to…", done: "Filed", form: siteForm },
  { key: "x", decision: "rejected", label: "Reject", done: "Rejected" },
  { key: "n", decision: "noted", label: "Note", done: "Noted", form: noteForm },
  { key: "o", decision: "reopened", label: "Reopen", done: "Back to the automatic verdict" },
];

/** This browser's last action, and the revision that it last gave each event. */
const own = JSON.parse(sessionStorage.own ?? '{"last": null, "events": {}}');

/** Take the token from a link that `arrayd serve` printed, and keep it out of the history. */
export function adoptToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  localStorage.token = token;
  history.replaceState(null, "", "#/events");
}

/** Posts with the token, which it asks for if need be. Null if the analyst will not give it. */
export async function authorised(path, body, named = false) {
  let refused = false;
  while ((localStorage.token && !refused) || (await signIn(refused))) {
    if (named && localStorage.analyst == null && !(await askName())) return null;
    const analyst = named ? { analyst: localStorage.analyst || null } : {};
    try {
      return await post(path, { ...body, ...analyst }, localStorage.token);
    } catch (error) {
      refused = error instanceof Refusal && error.status === 401;
      if (!refused) throw error;
    }
  }
  return null;
}

/** What another analyst has done to the event since this one saw revision `seen`. */
export function othersStep(event, seen) {
  const fresh = event.revision > Math.max(seen, own.events[event.id]?.revision ?? 0);
  return fresh && !event.review?.offered ? format.lastStep(event) : null;
}

/** These two resolve to the stored revisions, or to null if nothing was stored. */
export async function review(event, seen, action) {
  const more = action.form ? await action.form(event) : {};
  if (!more) return null;
  const body = { decision: action.decision, ...more };
  const overrules = action.decision !== "noted";
  const stored = await store(
    `${eventPath(event.id)}/review`,
    body,
    overrules && event,
    seen,
    action.label,
  );
  if (stored) remember(action.done, stored, event);
  else if (more.note) localStorage.draft = JSON.stringify([event.id, more.note]);
  return stored;
}

export async function saveDraft(event, seen, draft) {
  const stored = await store("drafts/save", draft, event, seen, "Save");
  if (stored) remember(event ? "Saved" : "Added", stored, stored[0]);
  return stored;
}

/** Never over a revision that the analyst has not been asked about. */
async function store(path, body, event, seen, verb) {
  let unseen = false;
  try {
    while (true) {
      if (event && (unseen || othersStep(event, seen)) && !(await agrees(event, verb))) return null;
      try {
        const found = await authorised(path, { ...body, revision: event?.revision }, true);
        return found && (found.items ?? [found]);
      } catch (error) {
        if (error.status !== 409 || !event) throw error;
        const latest = (await get(eventPath(event.id))).event;
        if (latest.revision === event.revision) throw error;
        [event, unseen] = [latest, true];
      }
    }
  } catch (error) {
    const unsure = "No answer from arrayd: the decision may not be stored.";
    toast(error instanceof Refusal ? `Not stored: ${error.message}` : unsure);
    return null;
  }
}

function agrees(event, verb) {
  const step = !event.review?.offered && format.lastStep(event);
  const body = [
    h("p.callout", step ? format.told(step) : "Later data have revised it."),
    h("p.tags", "It is now: ", h("strong", format.title(event)), format.badges(event)),
  ];
  return ask("This event has changed", body, `${verb.replace(" to…", "")} anyway`);
}

function remember(done, stored, before) {
  const [first] = stored;
  const name = `${format.title(first.site ? first : before)}, ${format.clock(first.origin_time)}`;
  const revisions = Object.fromEntries(stored.map((one) => [one.id, one.revision]));
  for (const { id, revision } of stored) own.events[id] = { revision, name };
  own.last = done && { revisions, text: `${done}: ${name}` };
  sessionStorage.own = JSON.stringify(own);
  if (done) toast(own.last.text, h("button.link", { onclick: undo }, h("kbd", "u"), " undoes it"));
}

/** Takes back this browser's last action, and nothing else. */
export async function undo() {
  const { last } = own;
  if (!last) return toast("Nothing to undo. Reopen gives an event its automatic verdict back.");
  own.last = null;
  try {
    const found = await authorised("undo", { revisions: last.revisions }, true);
    if (!found) return (own.last = last);
    remember(null, found.items, found.items[0]);
    toast(`Undone. ${last.text}`);
    dispatchEvent(new CustomEvent("reviewed", { detail: found.items[0] }));
  } catch (error) {
    if (error.status !== 409) own.last = last;
    toast(`Not undone (${last.text}): ${error.message}`);
  }
}

/** Others' decisions on events that this analyst had dealt with. Each stays until it is `heard`. */
export function overruled(steps) {
  for (const step of steps.toReversed()) {
    const mine = own.events[step.id];
    if (mine && step.revision > mine.revision && step.action !== "noted") mine.news = step;
  }
  return Object.values(own.events).filter((mine) => mine.news);
}

export function heard(step) {
  own.events[step.id] = { ...own.events[step.id], revision: step.revision, news: null };
  sessionStorage.own = JSON.stringify(own);
  dispatchEvent(new Event("reviewed"));
}

async function askName() {
  const hint = h("p.hint", "It is stored with your decisions. This browser will remember it.");
  const answer = await ask("Who is reviewing?", [nameField(), hint], "Continue");
  if (answer) localStorage.analyst = answer.analyst;
  return answer;
}

async function signIn(refused) {
  const token = h("input", {
    name: "token",
    type: "password",
    required: true,
    pattern: "[ -~]+",
    autocomplete: "off",
  });
  const body = [
    refused && h("p.callout", "That token was refused."),
    h(
      "p.hint",
      "Reviews need the token from the file ",
      h("code", "token"),
      " in the state folder. This browser will remember it.",
    ),
    h("label", "Token", token),
  ];
  const answer = await ask("Sign in to review", [body, nameField()], "Continue");
  if (answer) Object.assign(localStorage, { token: answer.token.trim(), analyst: answer.analyst });
  return answer;
}

function nameField() {
  const value = localStorage.analyst ?? "";
  return h(
    "label",
    "Your name, for the record",
    h("input", { name: "analyst", value, maxlength: 100 }),
  );
}

/** Enter submits, and Shift+Enter starts a new line. A note that was not stored comes back. */
function noteField(event, required) {
  const [id, draft] = JSON.parse(localStorage.draft ?? "[]");
  if (id === event.id) localStorage.removeItem("draft");
  const onkeydown = (key) => {
    if (key.key !== "Enter" || key.shiftKey || key.isComposing) return;
    key.preventDefault();
    key.target.form.requestSubmit();
  };
  const attributes = { name: "note", rows: 3, maxlength: 4000, required, onkeydown };
  return h("label", "Note", h("textarea", attributes, id === event.id && draft));
}

async function noteForm(event) {
  const answer = await ask("Add a note", [noteField(event, true), nameField()], "Save");
  if (answer) localStorage.analyst = answer.analyst;
  return answer && { note: answer.note };
}

async function siteForm(event) {
  const share = (site) => event.candidates?.[site] ?? 0;
  const ids = [...new Set([...known.sites.keys(), event.site].filter(Boolean))];
  ids.sort((a, b) => share(b) - share(a) || format.siteName(a).localeCompare(format.siteName(b)));
  const label = (site) =>
    format.siteName(site) + (share(site) ? ` (${format.percent(share(site))})` : "");
  const sites = h(
    "select",
    { name: "site", size: Math.max(2, Math.min(ids.length + 1, 9)), required: true },
    ids.map((site, i) => h("option", { value: i, selected: site === event.site }, label(site))),
    h("option", { value: NO_SITE, selected: !event.site }, "None of the sites"),
  );
  const usual = known.sites.get(event.site)?.event_type;
  const kept = ![usual, "not existing"].includes(event.event_type) && event.event_type;
  const types = h(
    "select",
    { name: "type" },
    h("option", { value: "" }, "The site's usual"),
    [...new Set([...TYPES, kept].filter(Boolean))].map((type) =>
      h("option", { selected: type === kept }, type),
    ),
  );
  const body = [
    h("label", "Site: type its name, or use the arrows", sites),
    h("label", "Type", types),
    noteField(event, false),
  ];
  const answer = await ask("Give to a site", body, "Give");
  return (
    answer && { site: ids[answer.site] ?? null, event_type: answer.type || null, note: answer.note }
  );
}
