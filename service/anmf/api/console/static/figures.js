// A channel's settings, warnings and headline figures.

import { byId, html, setText } from "./dom.js";
import { MISSING, count, counted, duration, ordinal, probability, short } from "./format.js";

// With fewer crossings than this, seen or expected, a rate is mostly chance.
const ENOUGH_CROSSINGS = 10;
const REQUESTS = [
  { field: "frames", title: "Frames", one: "frame", many: "frames" },
  { field: "detects", title: "Detects", one: "detect", many: "detects" },
  { field: "batches", title: "Batches", one: "batch", many: "batches" },
];

export function showSettings(config, bankSize) {
  const { neighbours } = config.training;
  const facts = [
    config.preset && `${config.preset} preset`,
    config.estimator.toUpperCase(),
    config.elements > 1 && `${config.elements} elements`,
    `N = ${config.dimension}`,
    `window ${config.window}`,
    counted(bankSize, "steering vector"),
    neighbours && counted(neighbours, "neighbour"),
    config.threshold_rule !== "calibrated" && `${config.threshold_rule} threshold`,
    config.feedback && "feedback",
    config.integration_frames && `${config.integration_frames}-frame sums`,
  ];
  setText("settings", facts.filter(Boolean).join(" · "));
}

/** The key to lasting plots, which says so while their sums are filling. */
export function showSums(frames, memory) {
  const filling = `: sums filling, ${count(frames)} of ${counted(memory ?? 0, "frame")}`;
  byId("lasting-key").hidden = !memory;
  setText("sums", frames < memory ? filling : "");
}

export function showStatus(status, config) {
  showRate(status);
  showTraining(status, config.training);
  showPace(status);
  setText("ready", count(status.ready_cells));
  setText("warming", count(status.warming_cells));
  setText("cells-note", `${count(status.failed_cells)} failed, ${count(status.stale_cells)} stale`);
  showWarnings([...config.warnings, ...statusWarnings(status)]);
}

export const isBusy = (status) => REQUESTS.some(({ field }) => status[field].per_second > 0);

/** Changes whenever the channel has taken a request. */
export const progressOf = (status) =>
  [status.cells, ...REQUESTS.map(({ field }) => status[field].total)].join();

function showRate(status) {
  const { pfa, observed_rate: lower, observed_rate_upper: upper, observed_tests: tests } = status;
  const enough = upper !== null && tests * Math.max(pfa, lower ?? upper) >= ENOUGH_CROSSINGS;
  const needed = count(Math.round(ENOUGH_CROSSINGS / pfa));
  const notes = enough
    ? ["From the crossings that do not look like targets, to all crossings."]
    : [`Too few tests to tell: ${count(tests)} of the ${needed} needed.`];
  if (status.feedback) {
    notes.push(`Feedback sets thresholds for ${probability(status.effective_pfa)}.`);
  }
  setText("observed", enough ? probability(lower ?? 0) : MISSING);
  setText("observed-upper", enough ? probability(upper) : "");
  byId("observed-to").hidden = !enough;
  setText("wanted", probability(pfa));
  setText("rate-note", notes.join(" "));
}

function showTraining({ correlation, stride, guard, ready_cells: ready }, training) {
  const row = training.neighbours ? "cell" : "snapshot";
  const rows = training.neighbours ? "Adjacent cells" : "Successive snapshots";
  const found = correlation.length ? `${rows} are correlated` : `${rows} show no correlation`;
  const link = training.stride ? "; as configured," : stride > 1 ? ", so" : ", and";
  const taken = stride > 1 ? `every ${ordinal(stride)} ${row}` : `every ${row}`;
  const widened = guard > training.guard ? " widened to" : " of";
  const beyond = training.neighbours && guard ? `, beyond a guard${widened} ${guard}` : "";
  const sentence = `${found}${link} ${taken} trains${beyond}.`;
  const known = ready > 0 || correlation.length > 0;
  setText("correlation", known ? (correlation[0] ?? 0).toFixed(2) : MISSING);
  setText("stride", known ? String(stride) : MISSING);
  setText("training-note", known ? sentence : "Not measured yet.");
}

function showPace(status) {
  const used = REQUESTS.filter(({ field }) => status[field].total > 0);
  const main = used.find(({ field }) => status[field].per_second > 0) ?? used[0] ?? REQUESTS[0];
  const pace = status[main.field];
  const totals = used.map(({ field, one, many }) => counted(status[field].total, one, many));
  setText("pace-title", main.title);
  setText("pace", pace.per_second.toFixed(pace.per_second < 100 ? 1 : 0));
  setText("pace-note", totals.length ? `${totals.join(", ")} so far.` : "None so far.");
  setText("latency", duration(pace.latency_p50_seconds));
  setText("latency-note", pace.total ? `99% within ${duration(pace.latency_p99_seconds)}.` : "");
}

function statusWarnings(status) {
  const warnings = [...status.warnings];
  if (status.feedback_at_bound) {
    const factor = short(status.effective_pfa / status.pfa);
    warnings.push(`feedback is at its bound of ${factor} times pfa, and can correct no further`);
  }
  if (status.failed_cells) {
    const cells = counted(status.failed_cells, "cell is", "cells are");
    warnings.push(`${cells} not being tested, for want of a sound fit; select one to see why`);
  }
  return warnings;
}

function showWarnings(warnings) {
  const list = byId("warnings");
  const items = warnings.map((warning) => html("li", {}, html("strong", {}, "Warning: "), warning));
  if (list.textContent !== items.map((item) => item.textContent).join("")) {
    list.replaceChildren(...items);
  }
}
