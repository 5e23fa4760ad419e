// What a channel's cells, Dopplers and directions are in the units that its geometry gives.

import { decimalsFor, fixed, signed } from "./format.js";
import { clamp } from "./scales.js";

const KILOMETRES_FROM_M = 10_000;
const DEGREE = Math.PI / 180;

/** Range in metres or kilometres, or else in cells. */
export function rangeUnits(geometry, lastCell = 0) {
  const stepM = geometry?.range_step_m;
  if (!stepM) return { unit: "", title: "Range cell", step: 1, of: (cell) => cell };
  const startM = geometry.range_start_m ?? 0;
  const [unit, metres] = startM + stepM * lastCell < KILOMETRES_FROM_M ? ["m", 1] : ["km", 1000];
  const of = (cell) => (startM + stepM * cell) / metres;
  return { unit, title: `Range (${unit})`, step: stepM / metres, of };
}

/** To a tenth of a cell. */
export function rangeText(geometry, cell) {
  const { unit, step, of } = rangeUnits(geometry, cell);
  return `${fixed(of(cell), decimalsFor(step / 10))} ${unit}`.trim();
}

/**
 * A quantity turns a frequency in cycles, `of`, or a plot, `ofPlot`, into the value that is shown.
 * Values a `period` apart are the same to the radar.
 */
export function dopplerQuantity(geometry) {
  const { prf_hz: prf, wavelength_m: wavelength, positive_doppler: positive } = geometry ?? {};
  const quantity = (name, title, scale, unit) => ({
    name,
    title,
    mapTitle: "Range-Doppler map",
    period: Math.abs(scale),
    of: (cycles) => scale * cycles,
    ofPlot: (plot) => (plot.doppler === null ? null : scale * plot.doppler),
    text: (value) => `${signed(value, decimalsFor(Math.abs(scale) / 1000))} ${unit}`.trim(),
  });
  if (prf && wavelength) {
    const speed = ((positive === "receding" ? 1 : -1) * wavelength * prf) / 2;
    return quantity("Range rate", "Range rate (m/s, + receding)", speed, "m/s");
  }
  if (prf) return quantity("Doppler", "Doppler (Hz)", prf, "Hz");
  return quantity("Doppler", "Doppler (cycles a pulse)", 1, "");
}

export const elementSpacing = (geometry) => geometry?.element_spacing ?? 0.5;

/** The spatial frequency of an angle from broadside, in cycles an element. */
export const cyclesOfAngle = (degrees, spacing) => -spacing * Math.sin(degrees * DEGREE);

export const angleQuantity = (geometry) => ({
  name: "Angle",
  title: "Angle (degrees)",
  mapTitle: "Range-angle map",
  curved: true,
  of: (cycles) => Math.asin(clamp(-cycles / elementSpacing(geometry), -1, 1)) / DEGREE,
  ofPlot: (plot) => plot.angle_deg,
  text: (value) => `${signed(value, 1)}°`,
});

export const elevationQuantity = {
  name: "Elevation",
  ofPlot: (plot) => plot.elevation_deg ?? null,
  text: (value) => `${signed(value, 1)}°`,
};

export const spatialQuantity = (geometry) => ({
  name: "Spatial",
  title: "Spatial frequency (cycles an element)",
  mapTitle: "Range-spatial frequency map",
  period: 1,
  of: (cycles) => cycles,
  ofPlot: ({ angle_deg: angle }) =>
    angle === null ? null : cyclesOfAngle(angle, elementSpacing(geometry)),
  text: (value) => signed(value, 3),
});
