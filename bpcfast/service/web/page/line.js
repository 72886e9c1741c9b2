// The second view: alarms, counts and the latest rejects.

import { byId, counted, details, html, number, quoted, sentence, serialOf, verdictOf, warning, when, whereabouts } from "./elements.js";
import { ask } from "./service.js";
import { alarmWords, exactly, why } from "./words.js";

const MEASURES = { bit_error_rate: "Bit error rate", sharpness: "Sharpness", contrast: "Contrast", p_value: "Score" };
const NO_COUNTS = { genuine: 0, fake: 0, unreadable: 0 };
let isAsking = false, answeredAt = null, alarmsShown = 0;

const warned = (text) => warning("⚠ ", quoted(sentence(text)));

function alarm(found) {
  const { lane, model, text } = found, [title, meaning] = alarmWords(found);
  const where = [lane && [", lane “", quoted(lane), "”"], model && [", product “", quoted(model), "”"]];
  const own = html("p", {}, quoted(sentence(text)));
  return html("div", { class: "alarm", role: "alert" }, html("b", {}, `⚠ ${title}`, ...where),
    meaning ? [html("p", {}, meaning), details("Details", own)] : own);
}

function counts(found) {
  const total = Object.values(found).reduce((sum, count) => sum + count);
  return html("div", { class: "counts" }, Object.entries(found).map(([verdict, count]) =>
    html("div", { class: `card ${verdict}` }, html("b", {}, number(count)), verdictOf(verdict),
      total > 0 && html("span", { class: "small" }, `${((100 * count) / total).toFixed(1)} %`))));
}

function drift({ warning: text, deviations, limit }) {
  if (!deviations) return html("p", {}, "It takes 20 labels to tell whether the pictures are as usual.");
  const rows = Object.entries(deviations).map(([measure, shift]) => {
    const rise = measure === "p_value" ? -shift : shift; // a lower p-value is a higher score
    return html("tr", {}, html("th", {}, MEASURES[measure]),
      html("td", {}, html("meter", { max: 2 * limit, high: limit, optimum: 0, value: Math.abs(shift) })),
      html("td", {}, `${rise < -0.05 ? "−" : "+"}${Math.abs(rise).toFixed(1)}${Math.abs(shift) > limit ? " ⚠" : ""}`));
  });
  return details(text ? "⚠ The pictures have drifted: see the alarm above." : "The pictures are as usual.", html("table", { class: "drift" }, rows),
    html("p", { class: "small" }, `The latest labels of the worst lane against the calibration, in standard deviations. Drift begins at ±${limit.toFixed(1)}.`));
}

function enrolment({ text, warnings }) {
  return [warnings.map(warned), details("Enrolment", html("p", {}, text))];
}

function weaknesses(texts = []) {
  return texts.length > 0 && html("div", { class: "warning" }, "⚠ A copy of this product could pass. Tell whoever set it up.",
    details("Details", texts.map((text) => html("p", {}, sentence(text)))));
}

function latest(title, labels, explain) {
  const items = labels.map((label) => html("li", { class: `card ${label.verdict}`, "data-key": `${label.id} ${label.time} ${label.serial}` },
    verdictOf(label.verdict), serialOf(label), html("p", {}, explain(label)), whereabouts(label), exactly(label)));
  return [html("h2", {}, title), items.length ? html("ul", { class: "cards short" }, items) : html("p", {}, "None.")];
}

// By their names.
function partsOf(line) {
  const models = new Set([...Object.keys(line.drift), ...Object.keys(line.counts)]);
  return new Map([
    ["alarms", [line.troubles.map(warned), line.alarms.map(alarm), line.alarms.length + line.troubles.length ? "" : html("p", {}, "No alarm.")]],
    ...[...models].map((model) => [`of ${model}`, [
      html("h2", {}, "Product “", quoted(model), "”"),
      weaknesses(line.warnings[model]),
      counts(line.counts[model] ?? NO_COUNTS),
      line.drift[model] ? drift(line.drift[model]) : html("p", {}, "It is no longer checked here."),
      line.enrolment[model] && enrolment(line.enrolment[model]),
    ]]),
    ["rejects", latest("Latest rejects", line.rejects, why)],
    ["repeats", latest("Latest serials that came back", line.repeats, (label) => `This serial was seen ${counted(label.duplicates, "other time")}.`)],
  ]);
}

function keepOpen(before, after) {
  const keys = (part) => [...part.querySelectorAll("details")].map((one) =>
    [one, one.closest("[data-key]")?.dataset.key ?? [...part.querySelectorAll("details")].indexOf(one)]);
  const open = new Set(keys(before).filter(([one]) => one.open).map(([, key]) => key));
  for (const [one, key] of keys(after)) one.open = open.has(key);
}

// A part in which text is selected waits, unless it has a new alarm to show.
function redraw(line) {
  const holder = byId("figures"), selection = getSelection(), parts = partsOf(line);
  const alarms = line.alarms.length + line.troubles.length, hasNewAlarm = alarms > alarmsShown;
  const shown = new Map([...holder.children].map((part) => [part.dataset.name, part]));
  let isWaiting = false;
  for (const [name, before] of shown) if (!parts.has(name)) before.remove();
  for (const [k, [name, content]] of [...parts].entries()) {
    const before = shown.get(name), after = html("div", { "data-name": name }, content);
    if (!before) {
      holder.insertBefore(after, holder.children[k] ?? null);
      continue;
    }
    keepOpen(before, after);
    if (before.isEqualNode(after)) continue;
    const isHeld = !selection.isCollapsed && selection.containsNode(before, true) && !(name === "alarms" && hasNewAlarm);
    if (isHeld) isWaiting = true;
    else before.replaceWith(after);
  }
  alarmsShown = alarms;
  byId("paused").hidden = !isWaiting;
}

export async function refreshLine() {
  if (isAsking) return;
  isAsking = true;
  let trouble = "";
  try {
    redraw(await ask("v1/line"));
    answeredAt = Date.now();
  } catch (refusal) {
    trouble = `${answeredAt ? `These figures are stale: they are from ${when(answeredAt)}. ` : ""}${sentence(refusal.message)}`;
  }
  if (byId("stale").textContent !== trouble) byId("stale").textContent = trouble;
  byId("stale").hidden = !trouble;
  byId("figures").classList.toggle("stale", Boolean(trouble));
  isAsking = false;
}
