// A page as it was judged, with each label outlined and tagged.

import { html, svg, VERDICTS } from "./elements.js";

const MOST_NAMED = 8; // labels on a page
const LEGIBLE = 12, WIDEST = 4000; // pixels on the screen: of a tag's type, and of a picture
const TAG_HEIGHT = 1.3, tagWidth = (text) => 0.66 * text.length + 0.4; // in sizes of its type

// A crop is all pattern. Where only a barcode was found, that is marked.
function cornersOf(label, page, isAlone) {
  if (label.corners) return [0, 2, 4, 6].map((k) => label.corners.slice(k, k + 2));
  const square = [[0, 0], [1, 0], [1, 1], [0, 1]];
  if (!label.position) return isAlone ? square.map(([x, y]) => [x * page.width, y * page.height]) : null;
  const side = Math.max(page.width, page.height) / 20;
  return square.map(([x, y]) => [label.position[0] + (x - 0.5) * side, label.position[1] + (y - 0.5) * side]);
}

// The tag stands above the outline. It has the serial; or among many, the label's number.
function markOf(label, page, count) {
  const corners = cornersOf(label, page, count === 1);
  if (!corners) return null;
  const name = count <= MOST_NAMED && label.serial?.length <= 14 ? label.serial : label.number;
  const x = corners.reduce((sum, [left]) => sum + left / 4, 0), y = Math.min(...corners.map(([, top]) => top));
  return { label, corners, x, y, text: `${VERDICTS[label.verdict].sign}${name ? `\u2009${name}` : ""}` };
}

// The largest type at which no tag touches another, or hides the label above it.
function typeSize(marks, page) {
  let size = page.width / (marks.length === 1 ? 16 : 26);
  for (const [k, one] of marks.entries()) {
    for (const other of marks.slice(0, k)) {
      const across = (2 * Math.abs(one.x - other.x)) / (tagWidth(one.text) + tagWidth(other.text));
      size = Math.min(size, Math.max(0.9 * across, (0.45 * Math.abs(one.y - other.y)) / TAG_HEIGHT));
    }
  }
  return Math.max(size, (page.width * LEGIBLE) / WIDEST);
}

function outline({ label, corners, x, y, text }, size) {
  const width = size * tagWidth(text), height = size * TAG_HEIGHT;
  return svg("g", { class: label.verdict },
    svg("polygon", { class: "halo", points: corners.join(" ") }),
    svg("polygon", { points: corners.join(" ") }),
    svg("rect", { x: x - width / 2, y: y - height, width, height }),
    svg("text", { x, y: y - height + size, "font-size": size }, text));
}

// Where the tags would be too small, the picture grows, and can be moved sideways.
export function picture(page, labels, hasOthers) {
  const shown = labels.filter((label) => (label.page ?? 1) === page.page && label.reason_code !== "missing_label");
  const marks = shown.map((label) => markOf(label, page, shown.length)).filter(Boolean);
  const size = typeSize(marks, page), reach = (mark) => (size * tagWidth(mark.text)) / 2;
  const left = Math.min(0, ...marks.map((mark) => mark.x - reach(mark)));
  const right = Math.max(page.width, ...marks.map((mark) => mark.x + reach(mark)));
  const top = Math.min(0, ...marks.map((mark) => mark.y - size * TAG_HEIGHT));
  const viewBox = `${left} ${top} ${right - left} ${page.height - top}`;
  const drawing = svg("svg", { viewBox, role: "img", "aria-label": "The picture, with each label outlined" },
    svg("image", { href: `data:image/jpeg;base64,${page.jpeg}`, width: page.width, height: page.height, preserveAspectRatio: "none" }),
    marks.map((mark) => outline(mark, size)));
  drawing.style.minWidth = `${((right - left) * LEGIBLE) / size}px`;
  drawing.classList.toggle("crowded", marks.length > MOST_NAMED);
  return html("figure", {}, drawing, hasOthers && html("figcaption", { class: "small" }, `Page ${page.page}`));
}
