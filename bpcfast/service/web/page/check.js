// The first view: send pictures, and say how many of them failed.

import { lookBack, rankOf, RANKS, shown, toneOf } from "./answer.js";
import { byId, counted, html, number, quoted, sentence, warning, when } from "./elements.js";
import { ask, UNAUTHORIZED } from "./service.js";

const SECONDS = 30, SECONDS_PER_BYTE = 10e-6; // that an answer may take
const MOST_EARLIER = 30; // drops that stay on the page
const OF_ANOTHER_SERIAL = ["no_match", "not_found", "no_template", "not_enrolled"];
const NAME_TAKEN = "The file's name was taken for the serial. If it is not the label's, type the serial and try again.";
const OF_THE_SYSTEM = /^(\.ds_store|\._.*|thumbs\.db|desktop\.ini)$/i;
let models = [], maySeeHistory = false, queue = Promise.resolve();

const chosenModel = () => models.find((model) => model.name === byId("model").value);
const lacksSerial = () => chosenModel()?.needs_serial && !byId("serial").value.trim();

function noVerdict(reason) {
  return html("p", { class: "warning", role: "alert" }, html("b", {}, "No verdict. "), quoted(sentence(reason)));
}

async function verify(file, fields) {
  const bytes = await file.arrayBuffer().catch(() => {
    throw Object.assign(new Error("this file cannot be read on this device"), { isOfTheFile: true });
  });
  const body = new FormData(), seconds = SECONDS + SECONDS_PER_BYTE * file.size;
  body.append("picture", new File([bytes], file.name));
  return ask(`v1/verify?${new URLSearchParams({ ...fields, preview: 1 })}`, { method: "POST", body, seconds });
}

function sameSerialButton(serial) {
  const button = html("button", {}, "Take this label again");
  button.addEventListener("click", () => {
    byId("serial").value = serial;
    takePhoto();
  });
  return button;
}

// Earlier verdicts move away at once, so that none can be taken for that of a new picture.
function begin(content) {
  const before = byId("answers").firstChild, earlier = byId("earlier");
  if (before?.drop) {
    before.drop.holder = html("details", {}, html("summary", {}), before);
    before.drop.holder.open = before.drop.places.length > 1 && before.drop.places.some((place) => place.rank !== RANKS.sound);
    earlier.firstElementChild.after(before.drop.holder);
    earlier.children[MOST_EARLIER + 1]?.remove();
    earlier.hidden = false;
    showTotal(before.drop);
  }
  byId("answers").replaceChildren(content);
}

// Those that failed come first.
function showTotal({ places, total, list, holder, time }) {
  const ranks = places.map((place) => place.rank).filter((rank) => rank !== undefined);
  const failed = ranks.filter((rank) => rank < RANKS.repeated).length, repeated = ranks.filter((rank) => rank === RANKS.repeated).length;
  const waiting = places.length - ranks.length, worst = Math.min(...ranks, waiting ? RANKS.repeated : RANKS.sound);
  const isOne = places.length === 1;
  const words = [
    failed && `${isOne ? "It" : `${number(failed)} of ${number(places.length)}`} failed`,
    !failed && !waiting && `${isOne ? "It" : `All ${number(places.length)}`} passed`,
    repeated && `${number(repeated)} with a repeated serial`,
    waiting && `${number(waiting)} still to check`,
  ].filter(Boolean).join("; ");
  total.className = `summary total ${toneOf(worst)}`;
  total.textContent = words;
  const order = [...places].sort((a, b) => (a.rank ?? RANKS.repeated) - (b.rank ?? RANKS.repeated));
  order.forEach((place, k) => list.children[k] === place.article || list.insertBefore(place.article, list.children[k] ?? null));
  holder?.firstChild.replaceChildren(`${when(time)}, `, isOne ? quoted(places[0].name) : counted(places.length, "file"), ": ", html("b", {}, words));
}

async function judge(place, file, { fields, isNamedByFile }) {
  const answer = await verify(file, fields), { labels } = answer;
  await lookBack(answer, maySeeHistory);
  place.rank = rankOf(answer);
  place.article.lastChild.replaceWith(shown(answer));
  if (isNamedByFile && labels.some((label) => OF_ANOTHER_SERIAL.includes(label.reason_code))) place.article.firstChild.after(warning(NAME_TAKEN));
  if (fields.serial && labels[0].retake) place.article.querySelector(".card").append(sameSerialButton(fields.serial));
}

// Once the service is silent, or wants a token, the other files do not wait for it one by one.
async function judgeAll(drop, files, request) {
  let halt = null;
  for (const [k, place] of drop.places.entries()) {
    try {
      if (halt) throw halt;
      await judge(place, files[k], request);
    } catch (refusal) {
      if (!refusal.isOfTheFile && [undefined, UNAUTHORIZED].includes(refusal.status)) halt = refusal;
      place.rank = RANKS.unreadable;
      place.article.lastChild.replaceWith(noVerdict(refusal.message));
    }
    place.article.removeAttribute("aria-busy");
    showTotal(drop);
  }
  if (!drop.holder) (files.length > 1 ? drop.total : drop.list).scrollIntoView({ block: "nearest" });
}

function check(files) {
  if (!files.length) return;
  const serial = byId("serial"), typed = chosenModel()?.needs_serial ? serial.value : "";
  const request = { fields: { model: byId("model").value, serial: typed }, isNamedByFile: lacksSerial() };
  if (typed && files.length > 1) return begin(noVerdict("one serial is for one picture"));
  serial.value = ""; // or the next item would be judged against this one's template
  const places = files.map(({ name, path }) => ({ name, article: html("article", { "aria-busy": true },
    html("h2", {}, quoted(path ?? name)), html("p", { class: "waiting" }, "Checking…")) }));
  const drop = { places, total: html("p", {}), list: html("div", {}), time: Date.now() };
  begin(Object.assign(html("div", {}, files.length > 1 && drop.total, drop.list), { drop }));
  showTotal(drop);
  queue = queue.then(() => judgeAll(drop, files, request));
}

// A folder gives the files in it and below it. One that cannot be read still gets its place.
async function filesOf(entry) {
  const path = entry.fullPath.slice(1);
  try {
    if (entry.isFile) return OF_THE_SYSTEM.test(entry.name) ? [] : [Object.assign(await new Promise((...then) => entry.file(...then)), { path })];
    const reader = entry.createReader(), entries = [];
    for (let some; (some = await new Promise((...then) => reader.readEntries(...then))).length;) entries.push(...some);
    entries.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    return (await Promise.all(entries.map(filesOf))).flat();
  } catch (error) {
    return [{ name: entry.name, path, arrayBuffer: () => Promise.reject(error) }];
  }
}

async function checkDropped(items) {
  const given = [...items].filter((item) => item.kind === "file").map((item) => [item.webkitGetAsEntry?.(), item.getAsFile()]);
  const files = (await Promise.all(given.map(([entry, file]) => (entry?.isDirectory ? filesOf(entry) : [file])))).flat();
  if (given.length && !files.length) return begin(noVerdict("that folder holds no file"));
  check(files);
}

// A camera's name for its photo is no serial.
function takePhoto() {
  if (!lacksSerial()) return byId("camera").click();
  begin(noVerdict("type the label's serial first"));
  byId("serial").focus();
}

function showWhatTheModelNeeds() {
  byId("serial-field").hidden = !chosenModel()?.needs_serial;
  byId("enrols").hidden = !chosenModel()?.enrols;
}

export function offerModels({ models: offered, by_gtin: byGtin, verdicts_only: verdictsOnly }) {
  const chosen = byId("model").value;
  models = offered;
  maySeeHistory = !verdictsOnly;
  const options = models.map(({ name }) => html("option", { value: name }, name));
  const usual = models.find((model) => model.is_default);
  byId("model").replaceChildren(...(usual ? [] : [html("option", { value: "" }, byGtin ? "As its barcode says" : "Choose…")]), ...options);
  byId("model").value = models.some(({ name }) => name === chosen) ? chosen : usual?.name ?? "";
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
  if (!byId("sign-in").hidden) return;
  checkDropped(event.dataTransfer.items);
});
