// The map of statistic over threshold, with its marks and its cursor.

import { circle, drawAxes, plotArea, segment, square } from "./axes.js";
import { drawColourBar } from "./colours.js";
import { byId, setNotice, setText, svg } from "./dom.js";
import { clock, count, short } from "./format.js";
import { strongest } from "./history.js";
import { Raster, isBlank, strongestOf } from "./raster.js";
import { clamp, roundValues } from "./scales.js";
import { rangeUnits } from "./units.js";

const COLOUR_BAR_PIXELS = 78;
// A click this near a crossing means that crossing.
const SNAP_PIXELS = 8;
const MOVES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

export class MapView {
  #element = byId("map");
  #axis;
  #geometry;
  #onSelect;
  #map = null;
  #raster = null;
  #columnOf;
  #present = [];
  #earlier = [];
  #members = [];
  #lasting = [];
  #selection = null;
  // Only ever raised, so that a colour keeps its meaning from frame to frame.
  #topDb = 3;

  constructor(axis, config, onSelect, signal) {
    this.#axis = axis;
    this.#geometry = config.geometry;
    this.#onSelect = onSelect;
    this.#element.addEventListener("click", (event) => this.#click(event), { signal });
    this.#element.addEventListener("keydown", (event) => this.#press(event), { signal });
    const resizes = new ResizeObserver(() => this.#draw());
    resizes.observe(this.#element);
    signal.addEventListener("abort", () => resizes.disconnect());
    setText("map-title", axis.mapTitle);
    this.#showInstead("Loading…");
  }

  show(map, history) {
    if (!map.source) {
      this.#showInstead(
        "Nothing has been tested yet. The map appears with the first frame, " +
          "or the first detect request to a ready cell.",
      );
      return;
    }
    const ofFrame = map.source === "frame";
    this.#map = map;
    this.#raster = new Raster(map, this.#axis);
    this.#columnOf = new Map(map.cells.map((cell, column) => [cell, column]));
    this.#topDb = Math.max(this.#topDb, Math.min(3 * Math.ceil(this.#raster.ceilingDb / 3), 30));
    this.#setNotice("");
    const source = ofFrame ? `Frame ${count(map.frame)}` : "Latest primary of each cell";
    setText("map-source", `${source} · ${clock(map.frame_time ?? map.time)}`);
    this.mark(history);
  }

  /** A ring is an object, or a detection where the axis has no place for one. */
  mark(history) {
    if (!this.#map) return;
    const { source, frame, time, objects, plots, lasting, cells } = this.#map;
    const kind = source === "frame" && this.#axis.placesPlots ? "objects" : "detections";
    if (source === "frame") {
      const found = kind === "objects" ? strongest(objects) : history.ofFrame(frame)?.detections;
      this.#present = this.#spotsOf(found ?? []);
      setText("ring-meaning", kind === "objects" ? "Object" : "Detection");
    } else {
      const peaks = cells.map((_, column) => this.#raster.peak([column, column + 1]));
      this.#present = peaks.filter(({ db }) => db > 0);
      setText("ring-meaning", "Strongest crossing of a cell");
    }
    const placed = (some) => (kind === "objects" ? this.#spotsOf(strongest(some)) : []);
    [this.#members, this.#lasting] = [placed(plots), placed(lasting)];
    byId("member-key").hidden = kind !== "objects";
    this.#earlier = this.#spotsOf(history.trail(kind, time));
    this.#draw();
  }

  select(selection) {
    this.#selection = selection;
    this.#draw();
  }

  /** The statistic and threshold that the map shows for a cell, or null. */
  testsOf(cell) {
    const column = this.#map ? this.#columnOf.get(cell) : undefined;
    if (column === undefined || isBlank(this.#map.statistic[column])) return null;
    return { statistic: this.#map.statistic[column], threshold: this.#map.threshold[column] };
  }

  #showInstead(text) {
    this.#map = this.#raster = null;
    this.#setNotice(text);
    setText("map-source", "");
  }

  #setNotice(text) {
    setNotice("no-map", text);
    this.#element.hidden = this.#element.nextElementSibling.hidden = Boolean(text);
  }

  #draw() {
    if (!this.#raster) return;
    const { columns, rows } = this.#raster;
    const area = plotArea(this.#element, COLOUR_BAR_PIXELS);
    const { x, y, drawing } = drawAxes(
      area,
      { ...this.#rangeAxis(area.width), low: -0.5, high: columns - 0.5 },
      {
        title: this.#axis.quantity.title,
        low: -0.5,
        high: rows - 0.5,
        ticks: this.#axis.ticks(Math.floor(area.height / 24)),
      },
    );
    const marks = (kind, spots, radius) =>
      spots.map(({ column, row, opacity }) => circle(kind, x(column), y(row), radius, opacity));
    this.#raster.paint(this.#element.querySelector("canvas"), area, this.#topDb);
    this.#element
      .querySelector("svg")
      .replaceChildren(
        drawing,
        drawColourBar(area, this.#topDb),
        ...marks("earlier", this.#earlier, 1.3),
        ...this.#cursor(area, x, y),
        ...marks("member", this.#members, 2),
        ...this.#lasting.map(({ column, row }) => square("lasting", x(column), y(row), 12)),
        ...marks("detection", this.#present, 9),
      );
  }

  #rangeAxis(width) {
    const { cells } = this.#map;
    const [first, last] = [cells[0], cells.at(-1)];
    const { title, unit, step, of } = rangeUnits(this.#geometry, last);
    const most = Math.floor(width / (36 + 8 * String(Math.round(of(last))).length));
    if (unit && last - first + 1 === cells.length) {
      const tick = (value) => ({ at: (value - of(first)) / step, text: short(value, 9) });
      return { title, ticks: roundValues(of(first - 0.5), of(last + 0.5), most).map(tick) };
    }
    const tick = (at) => ({ at, text: unit ? short(of(cells[at]), 6) : String(cells[at]) });
    return { title, ticks: roundValues(0, cells.length - 1, most, 1).map(tick) };
  }

  /** A frame's columns are its cells, so a plot's fractional cell is its column. */
  #spotsOf(found) {
    const spotOf = (one) =>
      "steering_index" in one
        ? this.#spotOf({ cell: one.cell, index: one.steering_index })
        : { column: one.cell, row: this.#axis.placeOfPlot(one) };
    return found
      .map((one) => ({ ...spotOf(one), opacity: one.opacity }))
      .filter(({ column, row }) => column < this.#raster.columns && row !== undefined);
  }

  #spotOf({ cell, index }) {
    return { column: this.#columnOf.get(cell), row: this.#axis.places[index] };
  }

  #cursor({ top, bottom }, x, y) {
    const { column, row } = this.#selection ? this.#spotOf(this.#selection) : {};
    if (column === undefined) return [];
    const width = Math.max(x(1) - x(0), 6);
    const height = Math.max(y(0) - y(1), 6);
    const corner = { x: x(column) - width / 2, y: y(row) - height / 2 };
    return [
      segment("cursor guide", x(column), top, x(column), corner.y),
      segment("cursor guide", x(column), corner.y + height, x(column), bottom),
      svg("rect", { class: "cursor", ...corner, width, height }),
    ];
  }

  #click({ clientX, clientY }) {
    const box = this.#element.querySelector("canvas").getBoundingClientRect();
    const [fromLeft, fromBottom] = [clientX - box.left, box.bottom - clientY];
    if (fromLeft < 0 || fromLeft > box.width || fromBottom < 0 || fromBottom > box.height) return;
    const { columns, rows } = this.#raster;
    const around = (reach) =>
      this.#raster.peak(
        covered(fromLeft, reach, box.width, columns),
        covered(fromBottom, reach, box.height, rows),
      );
    const [under, near] = [around(0), around(SNAP_PIXELS)];
    this.#choose(near.db > 0 && !(under.db > 0) ? near : under);
  }

  #press(event) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (!(event.key in MOVES || ["Enter", "Home", "End"].includes(event.key))) return;
    event.preventDefault();
    const { columns, rows } = this.#raster;
    const { column, row } = this.#selection ? this.#spotOf(this.#selection) : {};
    if (event.key === "Home" || event.key === "End") {
      this.#choose({ column: event.key === "Home" ? 0 : columns - 1, row: row ?? 0 });
    } else if (event.key === "Enter" || column === undefined) {
      this.#choose(this.#raster.peak());
    } else {
      const [right, up] = MOVES[event.key].map((step) => step * (event.shiftKey ? 10 : 1));
      this.#choose({
        column: clamp(column + right, 0, columns - 1),
        row: clamp(row + up, 0, rows - 1),
      });
    }
  }

  #choose({ column, row }) {
    const [cell, indices] = [this.#map.cells[column], this.#axis.indicesAt(row)];
    const tests = this.testsOf(cell);
    this.#onSelect(cell, tests ? strongestOf(indices, tests) : indices[0]);
  }
}

/** The half-open range of the `size` items along `length` pixels that lie within `reach`. */
function covered(pixel, reach, length, size) {
  const item = (at) => clamp(Math.floor((at / length) * size), 0, size - 1);
  return [item(pixel - reach), item(pixel + reach) + 1];
}
