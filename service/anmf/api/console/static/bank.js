// A channel's steering bank as an axis.

import { short } from "./format.js";
import { clamp, roundValues } from "./scales.js";
import {
  angleQuantity,
  cyclesOfAngle,
  dopplerQuantity,
  elementSpacing,
  spatialQuantity,
} from "./units.js";

const FIELDS = ["doppler", "angle_deg", "spatial_frequency"];
const INDEX = { name: "Vector", title: "Bank index", mapTitle: "Range-steering map", text: String };

/**
 * The bank sorted by the one quantity that varies in it, or else in its own order.
 * An `index` is the API's `steering_index`; a `place` counts along the axis. A grid of directions
 * and Dopplers lies along Doppler, with all its directions at each place.
 */
export class BankAxis {
  /** The directions of such a grid, or null. */
  #folded;
  #order;

  constructor(config) {
    const [{ field, quantity, values }, folded = null] = describe(config);
    this.quantity = quantity;
    this.#folded = folded;
    this.#order = values.map((_, index) => index).sort((a, b) => values[a] - values[b]);
    this.values = this.#order.map((index) => values[index]);
    this.length = values.length;
    this.size = values.length * (folded?.values.length ?? 1);
    this.places = [];
    for (let first = 0; first < this.size; first += this.length) {
      this.line(first).forEach((index, place) => (this.places[index] = place));
    }
    this.mapTitle = quantity.mapTitle + (folded || config.elements > 1 ? ", best direction" : "");
    /** Whether a plot says where on this axis it lies. With elements, its angle is theirs. */
    this.placesPlots = quantity !== INDEX && (config.elements === 1 || field === "doppler");
  }

  /** The indices of the vectors that share this one's direction, place by place. */
  line(index) {
    return this.#order.map((step) => index - (index % this.length) + step);
  }

  indicesAt(place) {
    const length = this.size / this.length;
    return Array.from({ length }, (_, line) => line * this.length + this.#order[place]);
  }

  /** Every index, in the order in which a person would look for one. */
  get indices() {
    return this.indicesAt(0).flatMap((index) => this.line(index));
  }

  label(index) {
    if (index >= this.size) return `#${index}`;
    const text = this.quantity.text(this.values[this.places[index]]);
    if (!this.#folded) return text;
    const { quantity, values } = this.#folded;
    return `${text} at ${quantity.text(values[Math.floor(index / this.length)])}`;
  }

  /** Fractional; undefined if the plot does not say. */
  placeOfPlot(plot) {
    const value = this.placesPlots ? this.quantity.ofPlot(plot) : null;
    return value === null ? undefined : this.#placeOf(value);
  }

  /** The vector nearest to a plot; undefined if the plot does not say. */
  indexOfPlot(plot) {
    const place = this.placeOfPlot(plot);
    if (place === undefined) return undefined;
    const { quantity, values } = this.#folded ?? {};
    const line = quantity ? nearest(values, quantity.ofPlot(plot), quantity.period).at : 0;
    return this.indicesAt(clamp(Math.round(place), 0, this.length - 1))[line];
  }

  /** Round values if the bank is regular; otherwise the values of some of its vectors. */
  ticks(most) {
    const { values, length } = this;
    const step = (values.at(-1) - values[0]) / (length - 1);
    const even = values.every((value, at) => Math.abs(value - values[0] - at * step) < step / 100);
    if (step > 1e-9 && (even ? length > 3 : length > most && this.quantity.curved)) {
      const ticks = [];
      for (const value of roundValues(values[0], values.at(-1), Math.min(most, length - 1))) {
        // Angles crowd together towards the ends of an axis that is even in their sine.
        const at = this.#placeOf(value);
        const crowded = !even && at - ticks.at(-1)?.at < (0.6 * length) / most;
        if (!crowded) ticks.push({ at, text: short(value, 6) });
      }
      return ticks;
    }
    const stride = Math.ceil(length / most);
    return values
      .map((value, at) => ({ at, text: short(Math.abs(value) < 1e-9 ? 0 : value, 4) }))
      .filter(({ at }) => at % stride === 0);
  }

  #placeOf(value) {
    const { values } = this;
    const { at, offset } = nearest(values, value, this.quantity.period);
    const side = offset < 0 ? -1 : 1;
    const step = Math.abs((values[at + side] ?? values[at - side]) - values[at]);
    return step > 0 ? at + clamp(offset / step, -0.5, 0.5) : at;
  }
}

/** Which of `values` lies nearest to `value`, and by how much `value` is above it. */
function nearest(values, value, period) {
  let best = { at: 0, offset: Infinity };
  values.forEach((candidate, at) => {
    const apart = value - candidate;
    const folded = period ? apart - period * Math.round(apart / period) : apart;
    // Of two ends of an axis that are one frequency, a value belongs to the end that it lies at.
    const rank = Math.abs(folded) + 1e-9 * Math.abs(apart);
    if (!(rank >= best.rank)) best = { at, offset: folded, rank };
  });
  return best;
}

/** The bank's axis as `{field, quantity, values}`, and a second if it is a grid that has two. */
function describe({ steering, geometry }) {
  const axis = (field, values) => inUnits(field, values, geometry);
  if (steering.doppler_bins) return [axis("doppler", gridValues({ bins: steering.doppler_bins }))];
  if (steering.angles_deg) return [axis("angle_deg", steering.angles_deg)];
  if (!Array.isArray(steering)) {
    const given = FIELDS.filter((field) => steering[field]);
    const axes = given.map((field) => axis(field, gridValues(steering[field])));
    const varying = axes.filter(({ values }) => values.length > 1);
    return varying.length ? varying : axes.slice(0, 1);
  }
  const column = (field) => steering.map((vector) => vector[field]);
  const varying = FIELDS.filter((field) => new Set(column(field)).size > 1);
  const field = varying[0] ?? FIELDS.find((name) => name in steering[0]);
  return varying.length > 1 || !field || column(field).includes(undefined)
    ? [{ quantity: INDEX, values: steering.map((_, index) => index) }]
    : [axis(field, column(field))];
}

function gridValues(axis) {
  if (Array.isArray(axis)) return axis;
  const { bins, first, last, count } = axis;
  return bins
    ? Array.from({ length: bins }, (_, bin) => (2 * bin < bins ? bin : bin - bins) / bins)
    : Array.from({ length: count }, (_, at) => first + ((last - first) * at) / (count - 1 || 1));
}

function inUnits(field, given, geometry) {
  // A bank's angles stand for elements half a wavelength apart, whatever the geometry says.
  const cycles = given.map((value) => {
    if (field === "angle_deg") return cyclesOfAngle(value, 0.5);
    return Math.abs(value) > 0.5 ? value - Math.round(value) : value;
  });
  const areAngles =
    (field === "angle_deg" || geometry) &&
    cycles.every((value) => Math.abs(value) <= elementSpacing(geometry));
  const direction = areAngles ? angleQuantity : spatialQuantity;
  const quantity = (field === "doppler" ? dopplerQuantity : direction)(geometry);
  return { field, quantity, values: cycles.map(quantity.of) };
}

/** Whether a channel's plots have a Doppler, an angle and an elevation. */
export function measuredBy({ steering, elements, geometry }) {
  const heights = new Set(geometry?.element_positions?.map(([, z]) => z));
  const names = (...fields) =>
    [steering].flat().some((value) => fields.some((field) => (value[field] ?? null) !== null));
  return {
    doppler: names("doppler", "doppler_bins"),
    angle: elements > 1 || names("angle_deg", "angles_deg", "spatial_frequency"),
    elevation: heights.size > 1,
  };
}
