// The first view: send pictures, and show each with its labels.

import { byId, html, number, quoted, seenBefore, sentence, serialOf, svg, verdictOf, VERDICTS } from "./elements.js";
import { ask } from "./service.js";

const WORST_FIRST = Object.keys(VERDICTS);
const MOST_NAMED = 8; // labels on a page
const ENROLMENTS = { new: "It is now enrolled.", known: "It was enrolled before." };
const OF_ANOTHER_SERIAL = ["no_match", "not_found", "no_template", "not_enrolled"];
const NAME_TAKEN = "The file's name was taken for the serial. If it is not the label's, type the serial and try again.";
let models = [];

const chosenModel = () => models.find((model) => model.name === byId("model").value);
const lacksSerial = () => chosenModel()?.needs_serial && !byId("serial").value.trim();

// A crop is all pattern. Where only a barcode was found, that is marked.
function cornersOf(label, page, isAlone) {
  if (label.corners) return [0, 2, 4, 6].map((k) => label.corners.slice(k, k + 2));
  const square = [[0, 0], [1, 0], [1, 1], [0, 1]];
  if (!label.position) return isAlone ? square.map(([x, y]) => [x * page.width, y * page.height]) : null;
  const side = Math.max(page.width, page.height) / 20;
  return square.map(([x, y]) => [label.position[0] + (x - 0.5) * side, label.position[1] + (y - 0.5) * side]);
}

// The serial on a tag above the outline. Among many, or without a serial, the label's number.
function tag(label, corners, page, count) {
  const size = page.width / (count === 1 ? 18 : count <= MOST_NAMED ? 30 : 44);
  const name = count <= MOST_NAMED && label.serial ? label.serial.slice(-20) : label.number && `#${label.number}`;
  const text = `${VERDICTS[label.verdict].sign} ${name ?? ""}`.trim();
  const width = size * (0.7 * text.length + 0.5), height = 1.3 * size;
  const x = Math.max(0, Math.min(...corners.map(([left]) => left), page.width - width));
  const y = Math.max(0, Math.min(...corners.map(([, top]) => top)) - height);
  return [
    svg("rect", { x, y, width, height }),
    svg("text", { x: x + width / 2, y: y + size, "font-size": size }, text),
  ];
}

function outline(label, page, count) {
  const corners = cornersOf(label, page, count === 1);
  return corners && svg("g", { class: label.verdict },
    svg("polygon", { class: "halo", points: corners.join(" ") }),
    svg("polygon", { points: corners.join(" ") }),
    tag(label, corners, page, count));
}

function picture(page, labels, pages) {
  const shown = labels.filter((label) => (label.page ?? 1) === page.page && label.reason_code !== "missing_label");
  const { width, height } = page;
  return html("figure", {},
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The picture, with each label outlined" },
      svg("image", { href: `data:image/jpeg;base64,${page.jpeg}`, width, height, preserveAspectRatio: "none" }),
      shown.map((label) => outline(label, page, shown.length))),
    pages > 1 && html("figcaption", { class: "small" }, `Page ${page.page}`));
}

function advice(label) {
  if (label.verdict !== "unreadable") return null;
  return label.retake ? "Another picture may help." : "Another picture will not help.";
}

function grain({ grain_match: match, grain_threshold: threshold }) {
  if (typeof match !== "number") return null;
  return html("p", { class: "grain" }, `Match with the enrolled print: ${match.toFixed(2)}, where ${threshold.toFixed(2)} is needed.`,
    html("meter", { low: threshold, high: threshold, optimum: 1, value: match }));
}

function card(label) {
  const place = [label.number && `#${label.number}`, label.page && `page ${label.page}`].filter(Boolean);
  return html("li", { class: `card ${label.verdict}` },
    verdictOf(label.verdict),
    serialOf(label, place.length > 0 && html("span", { class: "small place" }, place.join(", "))),
    label.product && html("p", { class: "small" }, "Product ", quoted(label.product)),
    label.reason && html("p", { class: "reason" }, sentence(label.reason), " ", html("b", {}, advice(label))),
    label.enrolment && html("p", {}, html("b", {}, ENROLMENTS[label.enrolment])),
    grain(label),
    label.duplicates > 0 && html("p", { class: "repeated" },
      `⚠ ${seenBefore(label)}. Unless that was this very item, one of them is a copy.`));
}

function summary(labels) {
  const counts = WORST_FIRST.map((verdict) => [verdict, labels.filter((label) => label.verdict === verdict).length]);
  const repeated = labels.filter((label) => label.duplicates > 0).length;
  const present = counts.filter(([, count]) => count);
  const words = present.map(([verdict, count]) => `${number(count)}\u00a0${verdict}`).join(", ");
  return html("div", {},
    html("p", { class: `summary ${present[0][0]}` }, `${number(labels.length)} labels: ${words}`),
    repeated > 0 && html("p", { class: "warning" }, `⚠ ${number(repeated)} of their serials were seen before.`));
}

function shown({ labels, previews }) {
  if (labels.length > 1) labels.forEach((label, k) => (label.number = k + 1));
  const rank = (label) => WORST_FIRST.indexOf(label.verdict) - (label.duplicates > 0) / 2;
  const cards = html("ul", { class: "cards" }, [...labels].sort((a, b) => rank(a) - rank(b)).map(card));
  const pictures = html("div", { class: "pictures" }, previews.map((page) => picture(page, labels, previews.length)));
  const isOne = labels.length === 1;
  return [!isOne && summary(labels), html("div", { class: isOne ? "sides one" : "sides" }, pictures, cards)];
}

function mayLackSerial({ labels }) {
  return labels.some((label) => OF_ANOTHER_SERIAL.includes(label.reason_code));
}

function noVerdict(reason) {
  return html("p", { class: "warning", role: "alert" }, html("b", {}, "No verdict. "), sentence(reason));
}

async function verify(file, fields) {
  const body = new FormData();
  body.append("picture", file);
  return ask(`v1/verify?${new URLSearchParams({ ...fields, preview: 1 })}`, { method: "POST", body });
}

function sameSerialButton(serial) {
  const button = html("button", {}, "Take this label again");
  button.addEventListener("click", () => {
    byId("serial").value = serial;
    takePhoto();
  });
  return button;
}

// Earlier verdicts go at once, so that none can be taken for that of a new picture.
async function check(files) {
  if (!files.length) return;
  const serial = byId("serial"), typed = chosenModel()?.needs_serial ? serial.value : "";
  const isNamedByFile = lacksSerial();
  const fields = { model: byId("model").value, serial: typed };
  if (typed && files.length > 1) return byId("answers").replaceChildren(noVerdict("one serial is for one picture"));
  serial.value = ""; // or the next item would be judged against this one's template
  const places = files.map((file) => html("article", { "aria-busy": true },
    html("h2", {}, quoted(file.name)), html("p", { class: "waiting" }, "Checking…")));
  byId("answers").replaceChildren(...places);
  for (const [k, file] of files.entries()) {
    if (!places[k].isConnected) return;
    try {
      const answer = await verify(file, fields);
      places[k].lastChild.replaceWith(...shown(answer).filter(Boolean));
      if (isNamedByFile && mayLackSerial(answer)) places[k].firstChild.after(html("p", { class: "warning" }, NAME_TAKEN));
      if (typed && answer.labels[0].retake) places[k].querySelector(".card").append(sameSerialButton(typed));
    } catch (refusal) {
      places[k].lastChild.replaceWith(noVerdict(refusal.message));
    }
    places[k].removeAttribute("aria-busy");
    if (k === 0) places[k].scrollIntoView({ block: "nearest" });
  }
}

// A camera's name for its photo is no serial.
function takePhoto() {
  if (!lacksSerial()) return byId("camera").click();
  byId("answers").replaceChildren(noVerdict("type the label's serial first"));
  byId("serial").focus();
}

function showWhatTheModelNeeds() {
  byId("serial-field").hidden = !chosenModel()?.needs_serial;
  byId("enrols").hidden = !chosenModel()?.enrols;
}

export function offerModels(offered, byGtin) {
  models = offered;
  const options = models.map(({ name }) => html("option", { value: name }, name));
  const usual = models.find((model) => model.is_default);
  byId("model").replaceChildren(...(usual ? [] : [html("option", { value: "" }, byGtin ? "As its barcode says" : "Choose…")]), ...options);
  byId("model").value = usual?.name ?? "";
  byId("model-field").hidden = models.length < 2;
  showWhatTheModelNeeds();
}

byId("model").addEventListener("change", showWhatTheModelNeeds);
byId("take").addEventListener("click", takePhoto);
byId("choose").addEventListener("click", () => byId("files").click());
for (const input of [byId("camera"), byId("files")]) {
  input.addEventListener("change", () => {
    check([...input.files]);
    input.value = ""; // so that the same file can be chosen again
  });
}
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  location.hash = "check";
  check([...event.dataTransfer.files]);
});
