// The frame of a plot: two labelled axes in SVG.

import { svg } from "./dom.js";
import { linear } from "./scales.js";

/** The rectangle inside an element's margins, in whole pixels. */
export function plotArea(element, rightMargin = 12) {
  const [left, top] = [58, 10];
  const right = Math.max(element.clientWidth - rightMargin, left + 10);
  const bottom = Math.max(element.clientHeight - 38, top + 10);
  return { left, top, right, bottom, width: right - left, height: bottom - top };
}

export const label = (x, y, text, anchor = "middle") =>
  svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "central" }, text);

export function uprightLabel(x, y, text) {
  return svg("g", { transform: `rotate(-90 ${x} ${y})` }, label(x, y, text));
}

export const segment = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });

export const circle = (kind, cx, cy, r, opacity = 1) =>
  svg("circle", { class: kind, cx, cy, r, opacity });

/**
 * Each axis is `{title, low, high, ticks}`, and each tick `{at, text}`.
 * Returns the drawing, and the scales `x` and `y` from values to pixels.
 */
export function drawAxes(area, across, up, { gridlines = false } = {}) {
  const { left, top, right, bottom } = area;
  const x = linear(across.low, across.high, left, right);
  const y = linear(up.low, up.high, bottom, top);
  const bottomAxis = svg("g", { class: "across" });
  for (const { at, text } of across.ticks) {
    bottomAxis.append(segment("axis", x(at), bottom, x(at), bottom + 4));
    bottomAxis.append(label(x(at), bottom + 13, text));
  }
  bottomAxis.append(label((left + right) / 2, bottom + 30, across.title));
  const leftAxis = svg("g", { class: "up" });
  for (const { at, text } of up.ticks) {
    if (gridlines) leftAxis.append(segment("gridline", left, y(at), right, y(at)));
    leftAxis.append(segment("axis", left - 4, y(at), left, y(at)));
    leftAxis.append(label(left - 7, y(at), text, "end"));
  }
  leftAxis.append(uprightLabel(7, (top + bottom) / 2, up.title));
  const corner = svg("path", {
    class: "axis",
    d: `M${left - 0.5} ${top}V${bottom + 0.5}H${right}`,
  });
  return { x, y, drawing: svg("g", {}, bottomAxis, leftAxis, corner) };
}

export const square = (kind, x, y, half) =>
  svg("rect", { class: kind, x: x - half, y: y - half, width: 2 * half, height: 2 * half });
