// Building the page. Strings always become text, and never markup.

// Each verdict has a word, a sign and a kind of line, so that colour is never needed.
export const VERDICTS = {
  fake: { word: "Fake", sign: "✕" },
  unreadable: { word: "Unreadable", sign: "?" },
  genuine: { word: "Genuine", sign: "✓" },
};

export const byId = (id) => document.getElementById(id);
export const number = (value) => value.toLocaleString("en");

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function verdictOf(verdict) {
  const { word, sign } = VERDICTS[verdict];
  return html("span", { class: "verdict" }, html("span", { class: "sign", "aria-hidden": true }, sign), word);
}

// A user's text, kept apart so that no mark of direction in it reorders its surroundings.
export const quoted = (text) => html("bdi", {}, text);

export function serialOf(label, ...more) {
  const serial = label.serial ? ["Serial ", html("b", {}, quoted(label.serial))] : "No serial";
  return html("p", { class: "serial" }, serial, more);
}

export function sentence(text) {
  return text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}

export const counted = (count, noun) => `${number(count)}\u00a0${noun}${count === 1 ? "" : "s"}`;
export const warning = (...text) => html("p", { class: "warning" }, ...text);
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "long" });

// What only an engineer needs is one click away.
export function details(title, ...content) {
  return html("details", {}, html("summary", {}, title), ...content);
}

// Where and when a label was seen.
export function whereabouts(label) {
  const named = ["lane", "lot"].filter((name) => label[name]).map((name) => [` · ${name} `, quoted(label[name])]);
  return html("p", { class: "small" }, when(label.time), " · ", quoted(label.model), ...named,
    label.capture && [" · ", quoted(label.capture)]);
}
