// The latest events of a channel, cut to what the page can draw.

import { clamp } from "./scales.js";

const KEPT_EVENTS = 500;
// More marks than this would hide the map, whose colours show every crossing anyway.
const MOST_MARKS = 400;
const MOST_TRAIL_MARKS_A_FRAME = 40;
const TRAIL_SECONDS = 10;
// Weaker marks are fainter, so that a trail stands out among the false alarms.
const CLEAR_P_VALUE = 1e-10;

export const strongest = (found) =>
  found.toSorted((a, b) => a.p_value - b.p_value).slice(0, MOST_MARKS);

export class History {
  /** Oldest first, each with its strongest objects and detections first. Replaced when it changes. */
  events = [];

  add(events) {
    const cut = events.slice(-KEPT_EVENTS).map((event) => ({
      ...event,
      objects: strongest(event.objects),
      // Only the latest frame's are drawn, and those come with the map.
      plots: [],
      lasting: [],
      detections: strongest(event.detections),
    }));
    this.events = this.events.concat(cut).slice(-KEPT_EVENTS);
  }

  clear() {
    this.events = [];
  }

  ofFrame(frame) {
    return this.events.findLast((event) => event.frame === frame);
  }

  /** The strongest "objects" or "detections" shortly before `time`, each with an `opacity`. */
  trail(kind, time) {
    const recent = this.events.filter((one) => one.time < time && one.time > time - TRAIL_SECONDS);
    const faded = (event) => {
      const youth = 1 - (0.8 * (time - event.time)) / TRAIL_SECONDS;
      return event[kind].slice(0, MOST_TRAIL_MARKS_A_FRAME).map((one) => {
        const strength = clamp(Math.log(one.p_value) / Math.log(CLEAR_P_VALUE), 0.3, 1);
        return { ...one, opacity: (youth * strength).toFixed(2) };
      });
    };
    return strongest(recent.flatMap(faded));
  }
}
