// An analyst's decisions, and the token that they need.

import { eventPath, known, post, Refusal } from "./api.js";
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
  { key: "u", decision: "reopened", label: "Undo", done: "Back to the automatic verdict" },
];

/** Take the token from a link that `arrayd serve` printed, and keep it out of the history. */
export function adoptToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  localStorage.token = token;
  history.replaceState(null, "", "#/events");
}

/** Resolves to the new revision, or to null if nothing was stored. */
export async function review(event, action) {
  const more = action.form ? await action.form(event) : {};
  if (!more) return null;
  let refused = false;
  while ((localStorage.token && !refused) || (await signIn(refused))) {
    const analyst = localStorage.analyst || null;
    const body = { decision: action.decision, revision: event.revision, analyst, ...more };
    try {
      const revised = await post(`${eventPath(event.id)}/review`, body, localStorage.token);
      const name = `${format.title(revised.site ? revised : event)}, ${format.clock(event.origin_time)}`;
      toast(
        `${action.done}: ${name}`,
        action.key !== "u" && !revised.needs_review && [h("kbd", "u"), " undoes it"],
      );
      return revised;
    } catch (error) {
      refused = error instanceof Refusal && error.status === 401;
      if (refused) continue;
      const unsure = !(error instanceof Refusal);
      toast(
        unsure
          ? "No answer from arrayd: the decision may not be stored."
          : `Not stored: ${error.message}`,
      );
      if (more.note) localStorage.draft = JSON.stringify([event.id, more.note]);
      return null;
    }
  }
  return null;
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
  const onkeydown = (key) =>
    key.key === "Enter" && (key.preventDefault(), key.target.form.requestSubmit());
  const sites = h(
    "select",
    { name: "site", size: Math.max(2, Math.min(ids.length + 1, 9)), required: true, onkeydown },
    ids.map((site, i) => h("option", { value: i, selected: site === event.site }, label(site))),
    h("option", { value: NO_SITE, selected: !event.site }, "None of the sites"),
  );
  const types = h(
    "select",
    { name: "type", onkeydown },
    h("option", { value: "" }, "The site's usual"),
    TYPES.map((type) => h("option", type)),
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
