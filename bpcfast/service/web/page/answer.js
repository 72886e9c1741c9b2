// One picture's answer: its labels, the worst first.

import { counted, html, number, quoted, serialOf, verdictOf, VERDICTS, warning, when } from "./elements.js";
import { historyOf } from "./history.js";
import { picture } from "./picture.js";
import { exactly, why } from "./words.js";

const WORST_FIRST = Object.keys(VERDICTS);
const MOST_EARLIER = 5; // sightings on a card
const ENROLMENTS = { new: "It is now enrolled.", known: "It was enrolled before." };

const plain = (name) => name?.normalize().replace(/(^|\D)0+(?=\d)/g, "$1"); // zeros before a number do not count
const areAlike = (one, other) => plain(one.serial) === plain(other.serial)
  && (!one.product || !other.product || plain(one.product) === plain(other.product));

// Each label learns whether its serial stands twice in the picture, and when it was seen before.
export async function lookBack({ labels }, maySeeHistory) {
  const repeated = labels.filter((label) => label.duplicates > 0);
  for (const label of repeated) {
    label.isTwice = repeated.some((other) => other !== label && areAlike(label, other));
    if (!maySeeHistory) continue;
    try {
      const { sightings } = await historyOf(label.serial);
      const alike = sightings.filter((one) => one.time <= label.time && one.id !== label.id
        && one.reason_code !== "missing_label" && areAlike(label, one));
      const own = alike.filter((one) => one.model === label.model); // another product may have serials of its own
      label.earlier = own.length >= label.duplicates ? own : alike;
    } catch {
      maySeeHistory = false; // the count alone is then shown
    }
  }
}

const isRetake = ({ earlier, duplicates }) => earlier?.length >= duplicates && earlier.every((one) => one.verdict === "unreadable");
const isSuspect = (label) => label.duplicates > 0 && (label.isTwice || !isRetake(label));

// Lower is worse. Only the last rank needs no look.
const rank = (label) => WORST_FIRST.indexOf(label.verdict) + (label.verdict === "genuine" && !isSuspect(label));
export const RANKS = { fake: 0, unreadable: 1, repeated: 2, sound: 3 };
export const rankOf = ({ labels }) => labels.reduce((worst, label) => Math.min(worst, rank(label)), RANKS.sound);

function seenBefore(label) {
  if (!(label.duplicates > 0)) return null;
  if (label.isTwice) return warning("⚠ This serial is on more than one label of this picture. At most one of them is the original.");
  const earlier = label.earlier ?? [];
  const times = html("ul", { class: "times" }, earlier.slice(-MOST_EARLIER).map((one) =>
    html("li", {}, `${when(one.time)}: ${one.verdict}`, one.lane && [", lane ", quoted(one.lane)])));
  const seen = `This serial was seen ${counted(label.duplicates, "other time")}`;
  if (isRetake(label)) return html("div", {}, html("p", {}, `${seen}, and could not be read. This is a retake.`), times);
  const advice = earlier.some((one) => one.verdict === "fake") ? "A new picture does not clear a fake: report the item."
    : "If that was this very item, nothing is wrong. If not, report both.";
  return html("div", { class: "repeated" }, html("p", {}, `⚠ ${seen}. ${advice}`), times);
}

function advice(label) {
  if (label.verdict !== "unreadable") return null;
  return label.retake ? "Another picture may help." : "Another picture will not help.";
}

function card(label) {
  const place = [label.number && `no.\u00a0${label.number}`, label.page && `page\u00a0${label.page}`].filter(Boolean);
  return html("li", { class: `card ${label.verdict}${isSuspect(label) ? " suspect" : ""}` },
    verdictOf(label.verdict),
    serialOf(label, place.length > 0 && html("span", { class: "small place" }, place.join(", "))),
    label.product && html("p", { class: "small" }, "Product ", quoted(label.product)),
    label.reason && html("p", { class: "reason" }, why(label), " ", html("b", {}, advice(label))),
    label.enrolment && html("p", {}, html("b", {}, ENROLMENTS[label.enrolment])),
    label.verdict === "genuine" && !label.enrolment && typeof label.grain_match === "number" && html("p", {}, "It is the enrolled print."),
    seenBefore(label),
    exactly(label));
}

function summary(answer) {
  const { labels } = answer, count = (test) => labels.filter(test).length;
  const counts = WORST_FIRST.map((verdict) => [verdict, count((label) => label.verdict === verdict)]);
  const words = counts.filter(([, some]) => some).map(([verdict, some]) => `${number(some)}\u00a0${verdict}`).join(", ");
  const twice = count((label) => label.isTwice), again = count(isSuspect) - twice;
  return [
    html("p", { class: `summary ${toneOf(rankOf(answer))}` }, `${number(labels.length)} labels: ${words}`),
    twice > 0 && warning(`⚠ ${number(twice)} of them share a serial with another label of this picture.`),
    again > 0 && warning(`⚠ ${counted(again, "serial")} had been seen before.`),
  ];
}

export const toneOf = (worst) => ["fake", "unreadable", "unreadable", "genuine"][worst];

function pictures({ labels, previews }) {
  const pages = new Set(labels.map((label) => label.page ?? 1)), pictured = new Set(previews.map(({ page }) => page));
  const unpictured = [...pages].filter((page) => !pictured.has(page));
  return html("div", { class: "pictures" },
    previews.length > 0 && unpictured.length > 0 && warning(`All pages were checked, but at most 20 are shown. There is no picture of page ${unpictured.join(", ")}.`),
    previews.map((page) => picture(page, labels, pages.size > 1)));
}

export function shown(answer) {
  const { labels } = answer, isOne = labels.length === 1;
  if (!isOne) labels.forEach((label, k) => (label.number = k + 1));
  const cards = html("ul", { class: "cards" }, [...labels].sort((a, b) => rank(a) - rank(b)).map(card));
  return html("div", {}, !isOne && summary(answer), html("div", { class: isOne ? "sides one" : "sides" }, pictures(answer), cards));
}
