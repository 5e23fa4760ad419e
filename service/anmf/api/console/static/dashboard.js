// The views of one channel under one configuration, and the requests that feed them.

import { Refusal, read } from "./api.js";
import { BankAxis } from "./bank.js";
import { CellPanel } from "./cell.js";
import { DetectionTable } from "./detections.js";
import { followDetections } from "./events.js";
import { showSettings, showSums } from "./figures.js";
import { CellGrid } from "./grid.js";
import { History } from "./history.js";
import { MapView } from "./map.js";
import { PlanView } from "./plan.js";
import { poll } from "./polling.js";
import { strongestOf } from "./raster.js";

// A held arrow key passes over cells without asking the service about each.
const SETTLE_MS = 120;

export class Dashboard {
  #path;
  #axis;
  #testedCells;
  #memory;
  #history = new History();
  #map;
  #plan;
  #table;
  #grid;
  #panel;
  #shown = null;
  #selection = null;
  #settling;
  #refreshCell;
  #refreshGrid;
  #hasFrames = false;
  #paused = false;
  #progress = null;
  #moving = false;

  /** The views listen to the page until `signal` aborts. */
  constructor(path, config, signal) {
    const axis = new BankAxis(config);
    const onSelect = (cell, index) => this.#select(cell, index);
    const testsOf = (cell) => this.#map.testsOf(cell);
    this.#path = path;
    this.#axis = axis;
    this.#testedCells = config.tested_cells;
    this.#memory = config.integration_frames;
    this.#map = new MapView(axis, config, onSelect, signal);
    this.#plan = new PlanView(axis, config, onSelect, signal);
    this.#table = new DetectionTable(axis, config, this.#history, onSelect);
    this.#grid = new CellGrid(config, { onSelect, onTurn: () => this.#refreshGrid() }, signal);
    this.#panel = new CellPanel(axis, config, { testsOf, onSelect }, signal);
    showSettings(config, axis.size);
    showSums(0, this.#memory);
  }

  /** Tells it a value that changes with the channel's data. At rest, nothing is fetched twice. */
  noteProgress(progress, hasFrames) {
    this.#moving = progress !== this.#progress;
    this.#progress = progress;
    this.#hasFrames = hasFrames;
    if (hasFrames) this.#grid.hide();
  }

  /** Keeps the views fed until `signal` aborts. Paused, it fetches only what the user asks for. */
  follow(signal, paused) {
    this.#paused = paused;
    const fetching = (restMs, pathOf, load) => this.#fetchOnChange(signal, restMs, pathOf, load);
    this.#refreshCell = fetching(
      1000,
      () => this.#selection && `/cells/${this.#selection.cell}/diagnostics`,
      (path) => this.#loadCell(path, signal),
    );
    this.#refreshGrid = fetching(
      1000,
      () => !this.#hasFrames && `/cells?${this.#grid.query}`,
      async (path) => this.#grid.show(await read(path, signal)),
    );
    if (paused) return;
    fetching(
      200,
      () => "/map",
      (path) => this.#loadMap(path, signal),
    );
    poll(async () => this.#table.draw(), { signal, restMs: 400 });
    poll((recovered) => this.#streamEvents(signal, recovered), { signal, restMs: 1000 });
  }

  #streamEvents(signal, onConnect) {
    const onEvents = (events) => {
      this.#history.add(events);
      // Events travel apart from the map, and may come after it.
      if (events.some(({ frame }) => frame !== null && frame === this.#shown?.frame)) this.#mark();
    };
    const onHistory = (events) => {
      this.#history.clear();
      onEvents(events);
      onConnect();
    };
    return followDetections(this.#path, signal, { onHistory, onEvents });
  }

  /** Loads `pathOf()` when it or the channel has changed. Returns a function that loads it now. */
  #fetchOnChange(signal, restMs, pathOf, load) {
    let loaded = {};
    const job = async () => {
      const wanted = { path: pathOf(), progress: this.#progress };
      const changed = !this.#paused && (this.#moving || wanted.progress !== loaded.progress);
      if (!wanted.path || (wanted.path === loaded.path && !changed)) return;
      const before = loaded;
      await load(this.#path + wanted.path);
      if (loaded === before) loaded = wanted;
    };
    const hurry = poll(job, { signal, restMs, costly: true });
    return () => {
      loaded = {};
      hurry();
    };
  }

  async #loadMap(path, signal) {
    const map = await read(path, signal);
    if (map.source && !this.#fitsBank(map.statistic[0])) return;
    this.#shown = map;
    showSums(map.integrated_frames ?? 0, this.#memory);
    this.#plan.show(map, this.#history);
    this.#map.show(map, this.#history);
    this.#panel.draw();
  }

  #mark() {
    this.#plan.show(this.#shown, this.#history);
    this.#map.mark(this.#history);
  }

  async #loadCell(path, signal) {
    const { cell } = this.#selection;
    const { first, last } = this.#testedCells;
    if (this.#hasFrames && (cell < first || cell > (last ?? cell))) {
      this.#panel.show(null, `Cell ${cell} is not tested: it lies outside tested_cells.`);
      return;
    }
    let [diagnostics, obstacle] = [null, null];
    try {
      diagnostics = await read(path, signal);
      if (!this.#fitsBank(diagnostics.threshold)) return;
    } catch (error) {
      if (!(error instanceof Refusal && error.status < 500 && error.status !== 401)) throw error;
      obstacle = `Nothing to show: ${error.message}.`;
    }
    if (cell === this.#selection.cell) this.#panel.show(diagnostics, obstacle);
  }

  /** False for an answer under a new configuration, which will soon replace this dashboard. */
  #fitsBank(values) {
    return values.length === this.#axis.size;
  }

  #select(cell, index) {
    const inBank = (candidate) => this.#axis.places[candidate] !== undefined;
    const tests = this.#map.testsOf(cell);
    const strongest = tests && strongestOf(this.#axis.indices, tests);
    const isNewCell = cell !== this.#selection?.cell;
    this.#selection = { cell, index: [index, strongest, this.#selection?.index, 0].find(inBank) };
    for (const view of [this.#map, this.#plan, this.#grid, this.#panel]) {
      view.select(this.#selection);
    }
    if (!isNewCell) return;
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => this.#refreshCell(), SETTLE_MS);
  }
}
