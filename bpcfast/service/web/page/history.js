// What is known of a serial: as a view of its own, and for a label that has just been checked.

import { byId, counted, html, quoted, sentence, verdictOf, warning, whereabouts } from "./elements.js";
import { ask } from "./service.js";
import { exactly, why } from "./words.js";

const STATES = { enrolled: "It is enrolled", withdrawn: "It has been withdrawn", not_enrolled: "It is not enrolled" };
let latestQuestion = 0;

export function historyOf(serial, choices = {}) {
  const given = Object.entries(choices).filter(([, value]) => value);
  return ask(`v1/serials/${encodeURIComponent(serial)}?${new URLSearchParams(given)}`);
}

function sighting(label) {
  return html("li", { class: `card ${label.verdict}` }, verdictOf(label.verdict), whereabouts(label),
    label.product && html("p", { class: "small" }, "Product ", quoted(label.product)),
    html("p", {}, why(label)), exactly(label));
}

function shown({ serial, sightings, is_whole: isWhole, prints }, isNarrowed) {
  const seen = sightings.length ? `was seen ${counted(sightings.length, "time")}` : "was not seen";
  const states = Object.entries(prints).map(([model, state]) => html("p", {}, `${STATES[state]} for `, quoted(model), "."));
  return [
    html("h2", {}, "Serial ", quoted(serial), ` ${seen}${isNarrowed ? " there" : ""}`),
    !isWhole && warning("It was seen more often. Only the latest times were searched."),
    states.length ? states : html("p", {}, "This service uses no enrolled prints for it."),
    html("ul", { class: "cards short" }, sightings.reverse().map(sighting)),
  ];
}

byId("look-up").addEventListener("submit", async (event) => {
  event.preventDefault();
  const question = ++latestQuestion, { wanted, day, ...choices } = Object.fromEntries(new FormData(event.target));
  if (day) {
    const since = new Date(`${day}T00:00`), until = new Date(since);
    until.setDate(since.getDate() + 1);
    Object.assign(choices, { since: since.toISOString(), until: until.toISOString() });
  }
  byId("sightings").replaceChildren(html("p", {}, "Looking…"));
  const content = await historyOf(wanted.trim(), choices).then(
    (history) => shown(history, Object.values(choices).some(Boolean)),
    (refusal) => warning(sentence(refusal.message)));
  if (question === latestQuestion) byId("sightings").replaceChildren(html("div", {}, content));
});
