// The objects of an array as seen from above, with the radar at the bottom and broadside up.

import { circle, label, segment, square } from "./axes.js";
import { measuredBy } from "./bank.js";
import { byId, svg } from "./dom.js";
import { short, signed } from "./format.js";
import { strongest } from "./history.js";
import { clamp, roundValues } from "./scales.js";
import { angleQuantity, rangeUnits } from "./units.js";

const MARGIN = { side: 34, top: 22, bottom: 36 };
const SNAP_PIXELS = 14;
// The line of a plot at half the pulse rate.
const LONGEST_LEADER_PIXELS = 36;

export class PlanView {
  #element = byId("plan");
  #geometry;
  #hasAngles;
  #scene = null;
  #cell = null;
  #spots = [];

  constructor(axis, config, onSelect, signal) {
    this.#geometry = config.geometry;
    this.#hasAngles = measuredBy(config).angle;
    const click = (event) => {
      const plot = this.#plotNear(event);
      if (plot) onSelect(Math.max(Math.round(plot.cell), 0), axis.indexOfPlot(plot));
    };
    this.#element.addEventListener("click", click, { signal });
    const resizes = new ResizeObserver(() => this.#draw());
    resizes.observe(this.#element.parentElement);
    signal.addEventListener("abort", () => resizes.disconnect());
    byId("plan-card").hidden = true;
  }

  show(map, history) {
    const shown = this.#hasAngles && map.source === "frame";
    const withAngle = (plots) => plots.filter((plot) => plot.angle_deg !== null);
    byId("plan-card").hidden = !shown;
    this.#scene = shown && {
      lastCell: map.cells.at(-1),
      objects: withAngle(strongest(map.objects)).reverse(),
      members: withAngle(strongest(map.plots)),
      lasting: withAngle(strongest(map.lasting)),
      trail: withAngle(history.trail("objects", map.time)),
    };
    this.#draw();
  }

  select({ cell }) {
    this.#cell = cell;
    this.#draw();
  }

  #draw() {
    if (!this.#scene) return;
    const { lastCell, objects, members, lasting, trail } = this.#scene;
    const range = rangeUnits(this.#geometry, lastCell);
    const [near, far] = [Math.max(range.of(-0.5), 0), Math.max(range.of(lastCell + 0.5), 1e-9)];
    // Elements over half a wavelength apart tell only the angles within this one.
    const widest = this.#geometry?.element_positions ? 90 : angleQuantity(this.#geometry).of(-0.5);
    const sector = new Sector(this.#element, far, widest);
    const at = (plot) => sector.point(range.of(plot.cell), plot.angle_deg);
    const receding = this.#geometry?.positive_doppler === "receding" ? 1 : -1;
    const leader = (plot) => {
      const pixels = 2 * LONGEST_LEADER_PIXELS * receding * plot.doppler;
      const ahead = sector.point(range.of(plot.cell) + pixels / sector.scale, plot.angle_deg);
      return segment("leader", ...at(plot), ...ahead);
    };
    const dot = (plot) => circle("plot", ...at(plot), clamp((plot.snr_db ?? 0) / 6, 2, 5.5));
    const chosen = this.#cell !== null && this.#cell <= lastCell ? [range.of(this.#cell)] : [];
    this.#spots = objects.map((plot) => ({ plot, point: at(plot) }));
    this.#element.replaceChildren(
      ...sector.frame(near, range.title),
      ...chosen.map((distance) => svg("path", { class: "cursor guide", d: sector.arc(distance) })),
      ...trail.map((plot) => circle("earlier", ...at(plot), 1.2, plot.opacity)),
      ...members.map((plot) => circle("member", ...at(plot), 1.8)),
      ...lasting.map((plot) => square("lasting", ...at(plot), 7)),
      ...objects.filter((plot) => plot.doppler !== null).map(leader),
      ...objects.map(dot),
    );
  }

  #plotNear({ clientX, clientY }) {
    const { left, top } = this.#element.getBoundingClientRect();
    const apart = ({ point: [x, y] }) => Math.hypot(clientX - left - x, clientY - top - y);
    const near = this.#spots.filter((spot) => apart(spot) <= SNAP_PIXELS);
    return near.sort((a, b) => apart(a) - apart(b))[0]?.plot;
  }
}

/** The greatest sector of ± `limit` degrees out to `far` that fits in an element. */
class Sector {
  constructor({ clientWidth, clientHeight }, far, limit) {
    const height = clientHeight - MARGIN.top - MARGIN.bottom;
    const halfWidth = clientWidth / 2 - MARGIN.side;
    this.radius = Math.max(Math.min(height, halfWidth / Math.sin((limit * Math.PI) / 180)), 10);
    this.origin = [clientWidth / 2, MARGIN.top + (height + this.radius) / 2];
    this.scale = this.radius / far;
    this.far = far;
    this.limit = limit;
  }

  point(distance, degrees) {
    const [pixels, radians] = [Math.max(distance, 0) * this.scale, (degrees * Math.PI) / 180];
    const [x, y] = this.origin;
    return [x + pixels * Math.sin(radians), y - pixels * Math.cos(radians)];
  }

  /** A path from left to right, or if `back` its continuation from right to left. */
  arc(distance, back = false) {
    const pixels = Math.max(distance, 0) * this.scale;
    const [from, to] = (back ? [1, -1] : [-1, 1]).map((s) => this.point(distance, s * this.limit));
    return `${back ? "L" : "M"}${from}A${pixels} ${pixels} 0 0 ${back ? 0 : 1} ${to}`;
  }

  /** The swath from `near` on, with its range rings and its spokes. */
  frame(near, title) {
    const { far, limit, origin } = this;
    const swath = svg("path", { class: "swath", d: `${this.arc(far)}${this.arc(near, true)}Z` });
    const rings = roundValues(0, far, Math.floor(this.radius / 36)).map((distance) => {
      const [x, y] = this.point(distance, limit);
      const ring = svg("path", { class: "gridline", d: this.arc(distance) });
      return svg("g", { class: "range-ring" }, ring, label(x, y + 12, short(distance, 6)));
    });
    const step = limit > 60 ? 30 : limit > 20 ? 15 : 5;
    const spokes = roundValues(-limit / step, limit / step, 99, 1).map((count) => {
      const degrees = count * step;
      const beyond = this.point(far + (12 + Math.abs(degrees) / 12) / this.scale, degrees);
      const spoke = segment("gridline", ...origin, ...this.point(far, degrees));
      return svg("g", { class: "spoke" }, spoke, label(...beyond, `${signed(degrees, 0)}°`));
    });
    const caption = label(origin[0] + this.radius / 2, origin[1] + (limit > 75 ? 28 : 0), title);
    return [swath, ...rings, ...spokes, caption, circle("radar", ...origin, 3)];
  }
}
