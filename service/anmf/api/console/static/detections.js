// The table of a channel's latest objects, or of its detections if it is fed cell by cell.

import { measuredBy } from "./bank.js";
import { byId, html, setText } from "./dom.js";
import { MISSING, clock, fixed, margin, probability } from "./format.js";
import { angleQuantity, dopplerQuantity, elevationQuantity, rangeText } from "./units.js";

const ROWS = 13;
const ROWS_UNDER_PLAN = 8;

export class DetectionTable {
  #body = byId("detections");
  #history;
  #onSelect;
  #ofObjects;
  #ofDetections;
  #drawn;

  constructor(axis, config, history, onSelect) {
    this.#history = history;
    this.#onSelect = onSelect;
    this.#ofObjects = objectListing(axis, config);
    this.#ofDetections = detectionListing(axis);
    this.#showHeadings(this.#ofObjects);
    this.#body.replaceChildren();
    byId("no-detections").hidden = true;
  }

  draw() {
    const { events } = this.#history;
    // A row that moved could not be chosen.
    if (this.#drawn === events || this.#body.matches(":hover, :has(:focus-visible)")) return;
    this.#drawn = events;
    const listing = events.at(-1)?.source === "detect" ? this.#ofDetections : this.#ofObjects;
    const most = byId("plan-card").hidden ? ROWS : ROWS_UNDER_PLAN;
    const rows = [];
    for (const event of events.toReversed()) {
      const room = most - rows.length;
      rows.push(...event[listing.kind].slice(0, room).map((one) => this.#row(listing, event, one)));
    }
    this.#showHeadings(listing);
    this.#body.replaceChildren(...rows);
    byId("no-detections").hidden = rows.length > 0;
  }

  #showHeadings({ kind, place, columns }) {
    const names = ["Time", place.name, ...columns.map(({ name }) => name), "p-value"];
    setText("detections-title", `Recent ${kind}`);
    byId("headings").replaceChildren(...names.map((name) => html("th", {}, name)));
  }

  #row({ place, columns, indexOf }, event, found) {
    const cell = Math.max(Math.round(found.cell), 0);
    const contents = [
      clock(event.frame_time ?? event.time),
      html("button", { type: "button", title: `Select cell ${cell}` }, place.text(found)),
      ...columns.map(({ text }) => text(found)),
      probability(found.p_value),
    ];
    const row = html("tr", {}, ...contents.map((content) => html("td", {}, content)));
    row.addEventListener("click", () => {
      this.#onSelect(cell, indexOf(found));
      byId("map").focus({ preventScroll: true });
    });
    return row;
  }
}

function objectListing(axis, config) {
  const { geometry } = config;
  const { doppler, angle, elevation } = measuredBy(config);
  const column = ({ name, ofPlot, text }) => ({
    name,
    text: (plot) => (ofPlot(plot) === null ? MISSING : text(ofPlot(plot))),
  });
  const snr = { name: "SNR", ofPlot: (plot) => plot.snr_db, text: (db) => `${fixed(db, 0)} dB` };
  const plots = {
    name: "Plots",
    text: ({ plot_count: all, lasting_count: lasting }) => (all > lasting ? `${all}` : "lasting"),
  };
  return {
    kind: "objects",
    place: {
      name: geometry?.range_step_m ? "Range" : "Cell",
      text: (plot) => rangeText(geometry, plot.cell),
    },
    columns: [
      doppler && dopplerQuantity(geometry),
      angle && angleQuantity(geometry),
      elevation && elevationQuantity,
      snr,
    ]
      .filter(Boolean)
      .map(column)
      .concat(plots),
    indexOf: (plot) => axis.indexOfPlot(plot),
  };
}

const detectionListing = (axis) => ({
  kind: "detections",
  place: { name: "Cell", text: ({ cell }) => String(cell) },
  columns: [
    {
      name: axis.quantity.name,
      text: ({ steering_index: index }) => (index === null ? "off bank" : axis.label(index)),
    },
    { name: "Margin", text: ({ statistic, threshold }) => margin(statistic, threshold) },
  ],
  indexOf: (detection) => detection.steering_index,
});
