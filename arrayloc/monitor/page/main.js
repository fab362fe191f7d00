// Asks the server for what is new, and draws it. As the page only ever asks when it is ready, a slow
// one costs the server nothing, and asking again is all that reconnecting takes.

import { drawDial } from "./dial.js";
import { byId, duration, write } from "./format.js";
import { drawHeader, drawHealth, drawReadout, drawTable } from "./panels.js";
import { drawWaterfall, prepare } from "./waterfall.js";

const POLL_MS = 80, RETRY_MS = 1000, TIMEOUT_MS = 4000, CLOCK_MS = 250;
const MOST_UPDATES = 400, MOST_TRACKS = 24;
const LINGER = 0.5; // share of the history for which a silent track stays listed

let status = null;
let updates = [];
let answeredAt = 0, connected = false, drawnAt = 0;
let chosen = null; // the track that the user picked

/** The tracks lately detected, in the order of their numbers. */
function recentTracks(now) {
  const tracks = new Map();
  for (const update of updates) {
    for (const latest of update.detections) {
      const track = tracks.get(latest.track) ?? { number: latest.track, detections: [] };
      track.detections.push(latest);
      tracks.set(latest.track, Object.assign(track, { latest, silent: update !== updates.at(-1) }));
    }
  }
  return [...tracks.values()]
    .filter((track) => now - track.latest.end <= LINGER * status.history)
    .sort((a, b) => b.latest.end - a.latest.end || b.latest.power_db - a.latest.power_db)
    .slice(0, MOST_TRACKS)
    .sort((a, b) => a.number - b.number);
}

/** The chosen track, or else that with the most energy lately, which does not flit about. */
function focusOf(tracks, now) {
  const energy = ({ detections }) =>
    detections.reduce((sum, d) => sum + 10 ** (d.power_db / 10) * Math.exp(d.end - now), 0);
  const strongest = [...tracks].sort((a, b) => energy(b) - energy(a))[0];
  return tracks.find((track) => track.number === chosen) ?? strongest;
}

function draw() {
  if (!status) return;
  drawnAt = performance.now();
  const now = updates.at(-1)?.end ?? 0, tracks = recentTracks(now);
  const view = { status, updates, now, tracks, history: status.history, focus: focusOf(tracks, now) };
  drawHeader(status);
  for (const part of [drawReadout, drawDial, drawWaterfall, drawTable, drawHealth]) part(view);
}

/** Judged by the page's own clock, so that it holds when the server says nothing. */
function freshness() {
  const silence = (performance.now() - answeredAt) / 1000;
  const age = status?.age == null ? null : status.age + silence;
  const old = age === null ? "" : ` What is shown is ${duration(age)} old.`;
  if (!connected) return ["offline", "No connection", `No connection; trying again.${old}`];
  if (status.ended) return ["ended", "Ended", "The recording has ended. This is its last window."];
  if (age === null) return ["waiting", "Waiting", ""];
  return age > status.patience ? ["stale", "Stale", `No new results.${old}`] : ["live", "Live", ""];
}

function showFreshness() {
  const [state, word, alarm] = freshness();
  document.body.dataset.state = state;
  write(byId("state"), word);
  write(byId("alarm"), alarm);
  byId("alarm").hidden = !alarm;
  document.title = `${word} · arrayloc monitor`;
}

function accept(answer) {
  if (answer.status.run !== status?.run) [updates, chosen] = [[], null];
  status = answer.status;
  for (const update of answer.updates) {
    prepare(update, !updates.length);
    updates.push(update);
  }
  const oldest = updates.at(-1)?.end - status.history;
  updates = updates.filter((update) => update.end > oldest).slice(-MOST_UPDATES);
  if (answer.updates.length || performance.now() - drawnAt > CLOCK_MS) draw();
}

async function poll() {
  const query = new URLSearchParams({ run: status?.run ?? "", after: updates.at(-1)?.number ?? -1 });
  const answer = await fetch(`state?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => null);
  connected = Boolean(answer?.status);
  setTimeout(poll, connected ? POLL_MS : RETRY_MS);
  if (connected) {
    answeredAt = performance.now();
    accept(answer);
  }
  showFreshness();
}

function choose(event) {
  const number = event.target.closest("[data-track]")?.dataset.track;
  if (number === undefined) return;
  chosen = chosen === Number(number) ? null : Number(number);
  draw();
}

// The dial is redrawn too often for a click, which needs one element both to press and to release.
byId("dial").addEventListener("pointerdown", choose);
byId("tracks").addEventListener("click", choose);
byId("tracks").addEventListener("keydown", (event) => event.key === "Enter" && choose(event));
addEventListener("resize", draw);
poll().then(() => setInterval(showFreshness, CLOCK_MS));
