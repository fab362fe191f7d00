// The readout, the table of tracks and the receiver's health.

import {
  angleOf, byId, decibels, duration, element, frequencyOf, measureOf, rounded, spreadOf, write,
} from "./format.js";

const QUIETEST_DB = -80; // the left end of a level bar
const LOUD_DB = -6, LAGGING_DB = 15; // near full scale; below the other channels
const OLD_CALIBRATION = 3600; // seconds

export function drawHeader({ name, sample_rate: rate, center_frequency: carrier, health }) {
  const count = health.level_db.length;
  write(byId("name"), name);
  byId("name").title = name;
  const tuning = carrier ? `${rounded(carrier, 9)} · ` : "";
  write(byId("tuning"), `${tuning}${count} × ${rounded(rate, 6, "S/s")}`);
}

export function drawReadout({ focus, now }) {
  const chip = byId("readout-track"), source = focus?.latest;
  chip.hidden = !focus;
  chip.style.background = source?.colour ?? "";
  write(chip, `${focus?.number ?? ""}`);
  write(byId("readout-angle"), source ? angleOf(source) : "–", focus?.silent ? "doubt" : "");
  const lines = [];
  if (source) {
    const level = focus.silent ? `silent ${duration(Math.ceil(now - source.end))}` : decibels(source.snr_db);
    lines.push(frequencyOf(source), [spreadOf(source), level].filter(Boolean).join(" · "));
    if (source.elevation_std !== null) lines.push(`elevation ${source.elevation.toFixed(1)}°`);
    if (source.distance !== null) lines.push(`distance ${measureOf(source.distance, source.distance_std, "m")}`);
    if (source.speed !== null) lines.push(`speed ${measureOf(source.speed, source.speed_std, "m/s")}`);
  }
  write(byId("readout-detail"), lines.join("\n"));
}

function newRow(number) {
  const cells = ["", "", "", "wide", "wide", "", ""].map((name) => element("td", name));
  cells[0].append(element("span", "chip", `${number}`));
  cells[1].append(element("span"), " ", element("small"));
  const row = element("tr", "", ...cells);
  row.dataset.track = number;
  row.tabIndex = 0;
  return row;
}

/** Rows are kept and changed in place, so that they hold still under a finger. */
export function drawTable({ tracks, focus, now, status }) {
  const body = document.querySelector("tbody");
  const rows = new Map([...body.rows].map((row) => [Number(row.dataset.track), row]));
  for (const [number, row] of rows) {
    if (!tracks.some((track) => track.number === number)) row.remove();
  }
  for (const track of tracks) {
    const row = rows.get(track.number) ?? body.appendChild(newRow(track.number));
    const source = track.latest, [chip, angle, ...cells] = row.cells;
    row.className = track.silent ? "silent" : "";
    row.setAttribute("aria-selected", track === focus);
    chip.firstChild.style.background = source.colour;
    write(angle.firstChild, angleOf(source), source.doubts.length ? "doubt" : "");
    write(angle.lastChild, spreadOf(source));
    [
      frequencyOf(source),
      rounded(source.bandwidth, 3),
      decibels(source.power_db),
      decibels(source.snr_db),
      track.silent ? `−${duration(Math.ceil(now - source.end))}` : "now",
    ].forEach((text, index) => write(cells[index], text));
  }
  write(byId("angle-heading"), status.heading === null ? "Azimuth" : "Compass");
  byId("no-tracks").hidden = tracks.length > 0;
}

function levelBar(level, channel, { level_db: levels, clipping }) {
  const bar = element("b");
  bar.style.width = `${Math.min(Math.max(1 - level / QUIETEST_DB, 0.01), 1) * 100}%`;
  const doubtful = level > LOUD_DB || level < Math.max(...levels) - LAGGING_DB;
  return element(
    "div",
    clipping.includes(channel) ? "bad" : doubtful ? "doubt" : "",
    element("span", "", `ch ${channel}`),
    element("i", "", bar),
    element("span", "", `${Math.round(level)} dBFS`),
  );
}

function calibrationOf({ calibration, calibration_age: age }) {
  if (calibration === "none") return ["none", "doubt"];
  if (calibration === "device") return ["by the device", ""];
  if (age === null) return ["undated", "doubt"];
  const words = `${duration(Math.abs(age))} ${age < -1 ? "later" : "old"}`;
  return [words, Math.abs(age) > OLD_CALIBRATION ? "doubt" : ""];
}

export function drawHealth({ status: { health, warnings }, tracks }) {
  const { drops, lost_seconds: lost, clipping, analysed, output } = health;
  const bars = health.level_db.map((level, channel) => levelBar(level, channel, health));
  byId("levels").replaceChildren(...bars);
  const length = lost ? ` (${Number((1e3 * lost).toPrecision(3))} ms)` : "";
  write(byId("drops"), drops ? `${drops}${length}` : "none", drops ? "bad" : "");
  const earlier = health.clipped.some(Boolean) ? ["earlier", "doubt"] : ["none", ""];
  write(byId("clipping"), ...(clipping.length ? [`ch ${clipping.join(", ")}`, "bad"] : earlier));
  write(byId("calibration"), ...calibrationOf(health));
  const known = analysed !== null, rate = health.updates_per_second;
  write(byId("analysed"), known ? `${Math.floor(100 * analysed)}%` : "–", known && analysed < 1 ? "doubt" : "");
  write(byId("updates"), known ? `${Number(rate.toPrecision(2))}/s` : "–");
  write(byId("recording"), output === null ? "off" : `${output}, ${duration(health.seconds)}`);

  const doubts = tracks
    .filter((track) => !track.silent)
    .flatMap((track) => track.latest.doubts.map((doubt) => `Track ${track.number} ${doubt}`));
  const sentences = [...warnings, ...doubts], list = byId("warnings");
  if (list.textContent !== sentences.join("")) {
    list.replaceChildren(...sentences.map((sentence) => element("li", "", sentence)));
  }
}
