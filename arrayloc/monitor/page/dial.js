// The array seen from above: north is up if there is a heading, and else +x is.

import { byId, write } from "./format.js";

const RIM = 100, HUB = 24, TRAIL_START = 88, BADGE = 6.5;
const SPREAD = 2; // standard deviations shaded on either side
const MOST_AMBIGUITIES = 6, MOST_NUMBERED_SENSORS = 12;
const SENSORS = 0.68 * HUB, SENSOR = 3.2; // radii: that the array fills, and of a numbered sensor
const RANGE_DB = 20; // that the spatial spectrum spans
const CROWDED = 8; // degrees within which two badges would overlap

let faceKey = null;

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** The point at `angle` degrees clockwise from up. */
function point(angle, radius) {
  const radians = (angle * Math.PI) / 180;
  return [radius * Math.sin(radians), -radius * Math.cos(radians)].map((v) => +v.toFixed(2));
}

function spoke(angle, from, to, attributes) {
  const [[x1, y1], [x2, y2]] = [point(angle, from), point(angle, to)];
  return shape("line", { x1, y1, x2, y2, ...attributes });
}

function label(text, [x, y], className = "") {
  return shape("text", { x, y, class: className }, text);
}

function drawFace(heading) {
  const parts = [RIM, 75, 50].map((r) => shape("circle", { r, class: "ring" }));
  for (let angle = 0; angle < 360; angle += 5) {
    parts.push(spoke(angle, RIM, RIM + (angle % 30 ? (angle % 10 ? 1.5 : 3) : 5), { class: "tick" }));
    if (angle % 30) continue;
    const cardinal = angle % 90 === 0;
    let text = `${(360 - angle) % 360}°`;
    if (heading !== null) text = cardinal ? "NESW"[angle / 90] : `${angle}°`;
    parts.push(spoke(angle, HUB, RIM, { class: "ring" }));
    parts.push(label(text, point(angle, RIM + 14.5), cardinal && heading !== null ? "cardinal" : ""));
  }
  byId("face").replaceChildren(...parts);
}

function drawArray(positions, forward) {
  const parts = [shape("circle", { r: HUB, class: "hub" })];
  if (positions) {
    const mean = (axis) => positions.reduce((sum, p) => sum + p[axis], 0) / positions.length;
    const offsets = positions.map(([x, y]) => [x - mean(0), y - mean(1)]);
    const reach = Math.max(...offsets.map((offset) => Math.hypot(...offset))) || 1;
    const clear = ([x, y], i) =>
      offsets.slice(0, i).every(([u, v]) => Math.hypot(x - u, y - v) * SENSORS > 1.4 * SENSOR * reach);
    const numbered = positions.length <= MOST_NUMBERED_SENSORS && offsets.every(clear);
    offsets.forEach(([x, y], channel) => {
      const angle = forward - (Math.atan2(y, x) * 180) / Math.PI;
      const [cx, cy] = point(angle, (SENSORS * Math.hypot(x, y)) / reach);
      parts.push(shape("circle", { cx, cy, r: numbered ? SENSOR : 1, class: "sensor" }));
      if (numbered) parts.push(label(`${channel}`, [cx, cy], "channel"));
    });
    const tip = [point(forward - 6, HUB), point(forward, HUB + 4), point(forward + 6, HUB)];
    parts.push(shape("polygon", { points: tip.join(" "), class: "forward" }));
    parts.push(label("+x", point(forward, HUB + 8), "axis"));
  }
  byId("array").replaceChildren(...parts);
}

function wedge(angle, half) {
  const [from, to] = [angle - half, angle + half];
  const arc = (radius, sweep, end) => `A${radius} ${radius} 0 ${+(half > 90)} ${sweep} ${point(end, radius)}`;
  return `M${point(from, HUB)}L${point(from, RIM)}${arc(RIM, 1, to)}L${point(to, HUB)}${arc(HUB, 0, from)}Z`;
}

/** The equally possible directions, less a mirror below, which would hide under the ray. */
function othersOf({ ambiguities, azimuth }) {
  return ambiguities.filter((other) => Math.abs(other.azimuth - azimuth) > 0.5);
}

function drawTrack(track, view, forward, placed) {
  const { latest, detections } = track;
  const angle = forward - latest.azimuth;
  const stroke = latest.colour, fill = latest.colour;
  const dots = detections
    .filter((each) => each.azimuth !== null)
    .map((each) => {
      const radius = TRAIL_START - ((TRAIL_START - HUB) * (view.now - each.end)) / view.history;
      return `M${point(forward - each.azimuth, Math.max(radius, HUB))}h0`;
    });
  const crowd = placed.filter((other) => Math.abs(((other - angle + 900) % 360) - 180) < CROWDED);
  placed.push(angle);
  const [cx, cy] = point(angle, Math.max(RIM - 2.1 * BADGE * crowd.length, HUB + BADGE));
  const half = Math.min(SPREAD * (latest.azimuth_std ?? 180), 179.9);
  const states = `${track.silent ? "silent" : ""} ${track === view.focus ? "focus" : ""}`;
  return shape(
    "g",
    { "data-track": track.number, class: states },
    shape("path", { d: wedge(angle, half), fill, class: "spread" }),
    shape("path", { d: dots.join(""), stroke, class: "trail" }),
    ...othersOf(latest)
      .slice(0, MOST_AMBIGUITIES)
      .map((other) => spoke(forward - other.azimuth, HUB, RIM, { stroke, class: "other" })),
    spoke(angle, HUB, RIM, { stroke, class: "ray" }),
    shape("circle", { cx, cy, r: BADGE, fill }),
    label(`${track.number}`, [cx, cy], "number"),
  );
}

/** The spatial spectrum, from its floor at the hub to 0 dB at the rim. */
function drawSpectrum(levels, forward) {
  const points = levels.map((level, i) =>
    point(forward - (360 * i) / levels.length, RIM + ((RIM - HUB) * level) / RANGE_DB),
  );
  return shape("polygon", { points: points.join(" "), class: "spatial" });
}

export function drawDial(view) {
  const { heading, positions } = view.status;
  const forward = (heading ?? 0) % 360;
  const key = JSON.stringify([heading, positions]);
  if (key !== faceKey) {
    faceKey = key;
    drawFace(heading);
    drawArray(positions, forward);
  }
  const located = view.tracks.filter((track) => track.latest.azimuth !== null);
  const placed = [];
  const levels = view.status.spatial_db;
  byId("spatial").replaceChildren(...(levels ? [drawSpectrum(levels, forward)] : []));
  byId("rays").replaceChildren(...located.map((track) => drawTrack(track, view, forward, placed)));
  const legend = [
    heading === null ? "Azimuth, counter-clockwise from +x." : "Compass bearings.",
    `Shaded: ±${SPREAD}σ. Dots: the last ${view.history.toFixed(0)} s, older inward.`,
    levels ? `Grey: the spatial spectrum, over ${RANGE_DB} dB.` : "",
    located.some((track) => othersOf(track.latest).length) ? "Dashed: equally possible." : "",
  ];
  const blind = !positions && !located.length;
  write(byId("legend"), blind ? "Bearings need the sensors' positions: give --array." : legend.join(" "));
}
