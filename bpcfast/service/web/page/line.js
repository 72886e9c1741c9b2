// The second view: alarms, counts, the latest rejects and drift.

import { byId, html, number, quoted, seenBefore, sentence, serialOf, verdictOf } from "./elements.js";
import { ask } from "./service.js";

const MEASURES = { bit_error_rate: "Bit error rate", sharpness: "Sharpness", contrast: "Contrast", p_value: "Score" };
const NO_COUNTS = { genuine: 0, fake: 0, unreadable: 0 };
let lastShown = "";

const warning = (text) => html("p", { class: "warning" }, `⚠ ${sentence(text)}`);

const ALARMS = { drift: "Drift", rejects: "Many rejects", frozen: "Frozen camera", silent: "Silent lane",
  configuration: "A new file is not in force", storage: "Storage" };

function alarm({ kind, lane, model, text }) {
  const where = [lane && [", lane “", quoted(lane), "”"], model && [", model “", quoted(model), "”"]];
  return html("div", { class: "alarm", role: "alert" }, html("b", {}, `⚠ ${ALARMS[kind] ?? kind}`, ...where),
    html("p", {}, sentence(text)));
}

function counts(found) {
  const total = Object.values(found).reduce((sum, count) => sum + count);
  return html("div", { class: "counts" }, Object.entries(found).map(([verdict, count]) =>
    html("div", { class: `card ${verdict}` }, html("b", {}, number(count)), verdictOf(verdict),
      total > 0 && html("span", { class: "small" }, `${((100 * count) / total).toFixed(1)} %`))));
}

function drift({ warning: text, deviations, limit }) {
  if (!deviations) return html("p", {}, "Drift is not known yet: it needs 20 measured labels.");
  const rows = Object.entries(deviations).map(([measure, shift]) => {
    const rise = measure === "p_value" ? -shift : shift; // a lower p-value is a higher score
    return html("tr", {}, html("th", {}, MEASURES[measure]),
      html("td", {}, html("meter", { max: 2 * limit, high: limit, optimum: 0, value: Math.abs(shift) })),
      html("td", {}, `${rise < -0.05 ? "−" : "+"}${Math.abs(rise).toFixed(1)}${Math.abs(shift) > limit ? " ⚠" : ""}`));
  });
  return html("div", {}, html("p", {}, text ? "⚠ Drift: see the alarm above." : "No drift."), html("table", { class: "drift" }, rows),
    html("p", { class: "small" }, `The latest labels of the worst lane against the calibration, in standard deviations. Drift begins at ±${limit.toFixed(1)}.`));
}

function enrolment({ text, warnings }) {
  return html("div", {}, warnings.map(warning), html("p", {}, html("b", {}, "Enrolment. "), text));
}

function latest(title, labels, explain) {
  const items = labels.map((label) => html("li", { class: `card ${label.verdict}` },
    verdictOf(label.verdict),
    serialOf(label),
    html("p", {}, sentence(explain(label))),
    html("p", { class: "small" }, new Date(label.time).toLocaleString(), " · ", quoted(label.model), " · ", quoted(label.capture ?? label.id))));
  return [html("h2", {}, title), items.length ? html("ul", { class: "cards short" }, items) : html("p", {}, "None.")];
}

function shown(line) {
  const models = new Set([...Object.keys(line.drift), ...Object.keys(line.counts)]);
  return [
    line.troubles.map(warning),
    line.alarms.map(alarm),
    line.alarms.length + line.troubles.length ? "" : html("p", {}, "No alarm."),
    [...models].map((model) => [
      html("h2", {}, "Model “", quoted(model), "”"),
      (line.warnings[model] ?? []).map(warning),
      counts(line.counts[model] ?? NO_COUNTS),
      line.drift[model] ? drift(line.drift[model]) : html("p", {}, "It is no longer served."),
      line.enrolment[model] ? enrolment(line.enrolment[model]) : "",
    ]),
    latest("Latest rejects", line.rejects, (label) => label.reason),
    latest("Latest serials that came back", line.repeats, seenBefore),
  ].flat(3);
}

// Figures that may be stale are not left standing.
export async function refreshLine() {
  const line = await ask("v1/line").catch((refusal) => ({ refused: refusal.message }));
  if (JSON.stringify(line) === lastShown) return;
  lastShown = JSON.stringify(line);
  byId("line").replaceChildren(...(line.refused ? [warning(line.refused)] : shown(line)));
}
