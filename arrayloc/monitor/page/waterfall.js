// The spectrum, and under it the waterfall with the newest at the top.

import { byId, prefixFor, resolved } from "./format.js";

const LEFT = 38, RIGHT = 8, BOTTOM = 20, BADGES = 24; // pixels
const BELOW_FLOOR_DB = 3, LEAST_RANGE_DB = 25;
const SETTLING = 0.1; // share of the way that the scale moves to each update's
// Neutral shades, from the floor up, so that colour always means a track.
const SHADES = {
  dark: [[9, 13, 19], [52, 68, 90], [150, 168, 188], [255, 255, 255]],
  light: [[250, 251, 253], [184, 195, 209], [88, 103, 122], [8, 12, 18]],
};
const daylight = matchMedia("(prefers-color-scheme: light)");

let scale = null; // the floor and the range above it, in dB

/** Unpack an update's levels, and fix the scale on which it is shaded. */
export function prepare(update, first) {
  const bytes = Uint8Array.from(atob(update.levels), (letter) => letter.charCodeAt(0));
  update.levels = Float32Array.from(bytes, (byte) => update.zero_db + byte * update.step_db);
  const top = update.levels.reduce((a, b) => Math.max(a, b));
  const own = [update.floor_db, Math.max(top - update.floor_db + 4, LEAST_RANGE_DB)];
  scale = first || !scale ? own : scale.map((old, i) => old + SETTLING * (own[i] - old));
  update.scale = scale;
}

function share(level, [floor, range]) {
  return Math.min(Math.max((level - floor + BELOW_FLOOR_DB) / (range + BELOW_FLOOR_DB), 0), 1);
}

function pictureOf(update) {
  const shades = daylight.matches ? SHADES.light : SHADES.dark;
  if (update.shades === shades) return update.picture;
  const { bins, levels } = update, rows = levels.length / bins;
  const image = new ImageData(bins, rows);
  levels.forEach((level, index) => {
    const place = share(level, update.scale) * (shades.length - 1);
    const below = Math.min(Math.floor(place), shades.length - 2);
    const at = 4 * ((rows - 1 - Math.floor(index / bins)) * bins + (index % bins));
    for (let part = 0; part < 3; part++) {
      const [from, to] = [shades[below][part], shades[below + 1][part]];
      image.data[at + part] = from + (place - below) * (to - from);
    }
    image.data[at + 3] = 255;
  });
  update.picture = Object.assign(document.createElement("canvas"), { width: bins, height: rows });
  update.picture.getContext("2d").putImageData(image, 0, 0);
  update.shades = shades;
  return update.picture;
}

/** A round step that cuts `range` into at most about `count` parts. */
function stepFor(range, count) {
  const power = 10 ** Math.floor(Math.log10(range / count));
  return power * [1, 2, 5, 10].find((factor) => (range / count) <= factor * power);
}

/** A band's left edge and width in pixels, wide enough to show a tone between its marks. */
function bandOf(source, x) {
  const width = Math.max(x(source.frequency + source.bandwidth) - x(source.frequency) + 4, 7);
  return [x(source.frequency) - width / 2, width];
}

function drawRows(context, view, { x, y, right, colours }) {
  view.updates.forEach((update, index) => {
    // Each strip is stretched back over any windows that were skipped, and a mark says so.
    const since = index ? view.updates[index - 1].end : update.start;
    const [top, bottom] = [Math.round(y(update.end)), Math.round(y(since))];
    const [low, high] = update.frequencies.map(x);
    context.drawImage(pictureOf(update), low, top, high - low, bottom - top);
    if (y(since) - y(update.start) > 0.5) {
      context.fillStyle = colours.doubt;
      context.fillRect(right - 3, y(update.start), 3, y(since) - y(update.start));
    }
    for (const each of update.detections) {
      const [left, width] = bandOf(each, x);
      const from = Math.round(y(each.end));
      const to = each.start - update.start > 1e-6 ? Math.round(y(each.start)) : bottom;
      context.fillStyle = each.colour;
      for (const edge of [left - 1, left + width - 1]) {
        context.fillRect(Math.round(edge), from, 2, Math.max(to - from, 1));
      }
      context.globalAlpha = 0.22;
      context.fillRect(left, from, width, Math.max(to - from, 1));
      context.globalAlpha = 1;
    }
  });
}

function drawTrace(context, view, { x, top, colours }) {
  const update = view.updates.at(-1), { bins, levels, frequencies: [low, high] } = update;
  const rows = levels.length / bins, height = top - BADGES - 4;
  const heard = view.tracks.filter((track) => !track.silent);
  for (const { latest } of heard) {
    const [left, width] = bandOf(latest, x);
    context.fillStyle = latest.colour;
    context.globalAlpha = 0.3;
    context.fillRect(left, BADGES - 4, width, top - BADGES + 4);
    context.globalAlpha = 1;
    context.fillRect(left, BADGES - 4, width, 2);
  }
  context.beginPath();
  for (let bin = 0; bin < bins; bin++) {
    let power = 0;
    for (let row = 0; row < rows; row++) power += 10 ** (levels[row * bins + bin] / 10) / rows;
    const level = share(10 * Math.log10(power), scale);
    context.lineTo(x(low + ((bin + 0.5) / bins) * (high - low)), top - 2 - height * level);
  }
  context.strokeStyle = colours.ink;
  context.stroke();

  let free = -Infinity; // badges of one band stand side by side
  context.textAlign = "center";
  for (const track of [...heard].sort((a, b) => a.latest.frequency - b.latest.frequency)) {
    const width = Math.max(context.measureText(track.number).width + 10, 18);
    const left = Math.max(x(track.latest.frequency) - width / 2, free);
    free = left + width + 2;
    context.fillStyle = track.latest.colour;
    context.beginPath();
    context.roundRect(left, 0, width, 18, 9);
    context.fill();
    context.fillStyle = "white";
    context.fillText(track.number, left + width / 2, 9.5);
  }
  return height;
}

function drawAxes(context, view, { x, y, top, right, bottom, colours }, traceHeight) {
  const [low, high] = view.updates.at(-1).frequencies;
  context.fillStyle = colours.faint;
  context.textAlign = "center";
  const step = stepFor(high - low, (right - LEFT) / 70);
  const prefix = prefixFor(Math.max(Math.abs(low), Math.abs(high)));
  for (let tick = Math.ceil(low / step) * step; tick <= high; tick += step) {
    context.fillRect(Math.round(x(tick)), bottom, 1, 4);
    if (x(tick) > LEFT + 18 && x(tick) < right - 14) {
      context.fillText(resolved(tick, step, prefix)[0], x(tick), bottom + 12);
    }
  }
  context.textAlign = "right";
  context.fillText(`${prefix[1]}Hz`, LEFT - 5, bottom + 12);
  const seconds = stepFor(view.history, Math.max((bottom - top) / 45, 2));
  for (let ago = seconds; y(view.now - ago) < bottom - 6; ago += seconds) {
    context.fillText(`−${ago} s`, LEFT - 5, y(view.now - ago));
  }
  const decibels = 10 * Math.ceil(scale[1] / 10 / Math.max(traceHeight / 18, 1));
  for (let level = 0; level < scale[1]; level += decibels) {
    context.fillText(`${level} dB`, LEFT - 5, top - 2 - traceHeight * share(scale[0] + level, scale));
  }
}

export function drawWaterfall(view) {
  const canvas = byId("waterfall"), { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  if (!view.updates.length) return;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  context.textBaseline = "middle";
  const style = getComputedStyle(canvas);
  const colour = (name) => [name, style.getPropertyValue(`--${name}`)];
  const [low, high] = view.updates.at(-1).frequencies;
  const top = Math.round(0.27 * height), right = width - RIGHT, bottom = height - BOTTOM;
  const frame = {
    top,
    right,
    bottom,
    x: (hertz) => LEFT + ((hertz - low) / (high - low)) * (right - LEFT),
    y: (time) => top + ((view.now - time) / view.history) * (bottom - top),
    colours: Object.fromEntries(["page", "ink", "faint", "doubt"].map(colour)),
  };
  context.save();
  context.rect(LEFT, top, right - LEFT, bottom - top);
  context.clip();
  context.fillStyle = frame.colours.page;
  context.fill();
  drawRows(context, view, frame);
  context.restore();
  drawAxes(context, view, frame, drawTrace(context, view, frame));
}
