// A colleague's words for reasons and alarms. The exact ones, and the numbers, are one click away.

import { details, html, quoted, sentence } from "./elements.js";

const REASONS = Object.fromEntries(Object.entries({
  "copy": "This print is a copy. Keep the item, and report it.",
  "other_print": "This is not the print that left the factory with this serial. Keep the item, and report it.",
  "digital": "This is a computer's picture of the pattern, and no photo of a print.",
  "no_match": "The pattern does not belong to this serial. Check the serial.",
  "no_template mangled_serial": "This serial is not known. Check how it is spelled.",
  "no_serial": "No serial could be read. Get the barcode sharp and whole into the picture.",
  "missing_label": "This label is not in the picture.",
  "wrong_product": "This label is of another product.",
  "not_enrolled": "No print with this serial is on record. Report the item.",
  "withdrawn": "This serial has been withdrawn. Do not let the item pass.",
  "blurred": "The picture is blurred. Focus, and hold the camera still.",
  "damaged": "A scratch, dirt, glare or a shadow hides a part of the pattern. Clean the label, or change the light.",
  "clipped flat noisier": "The picture is too dark, too bright or too grainy. Change the light.",
  "not_found cut_off too_small found_twice misaligned wrong_size turned": "The pattern was not found whole. Picture it straight on, close up, with nothing cut off.",
  "sharper cleaner tone mosaic inverted mirrored": "The picture is unlike those of the usual camera. Use that camera, with no filter.",
  "bad_file bad_picture missing_file unfinished": "This file is no whole picture.",
  "repeated_picture": "This very picture came with another serial before.",
  "in_doubt weak_match": "This picture cannot tell. If it stays so, report the item.",
  "rougher_paper too_good scaled": "The print is unlike the known originals. It may be from a new print run, or a copy. Report the item.",
}).flatMap(([codes, words]) => codes.split(" ").map((code) => [code, words])));

const NUMBERS = { score: "Score", threshold: "Highest score that passes", p_value: "p-value", bit_error_rate: "Bit error rate",
  grain_match: "Match with the enrolled print", grain_threshold: "Match that is needed" };

const ALARMS = {
  drift: ["Drift", "The pictures have changed since the set-up, so verdicts are less sure. Check the camera, the light and the press."],
  rejects: ["Many rejects"], frozen: ["Frozen camera"], silent: ["Silent lane"],
  configuration: ["A new file is not in force"], storage: ["Storage"],
};

export const why = (label) => REASONS[label.reason_code] ?? (label.reason && quoted(sentence(label.reason)));

export function exactly(label) {
  const rows = Object.entries(NUMBERS).filter(([field]) => typeof label[field] === "number")
    .map(([field, name]) => html("tr", {}, html("th", {}, name), html("td", {}, label[field].toPrecision(3))));
  const reason = label.reason && html("p", {}, quoted(sentence(label.reason)), " ", html("code", {}, label.reason_code));
  return (reason || rows.length > 0) && details("Details", reason, html("table", {}, rows));
}

// Its title; and what it means, if its own text does not say that plainly.
export function alarmWords({ kind, text }) {
  const [title, meaning] = ALARMS[kind] ?? [kind];
  const [, count, code, reason] = text.match(/^(.*) The commonest reason is (\w+): (.*)/s) ?? [];
  return [title, code ? `${count} Most often: ${REASONS[code] ?? sentence(reason)}` : meaning];
}
