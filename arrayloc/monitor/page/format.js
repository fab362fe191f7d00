// Numbers as text, and elements. Text from the server only ever becomes text nodes.

const PREFIXES = [[1e9, "G"], [1e6, "M"], [1e3, "k"], [1, ""]];

export const byId = (id) => document.getElementById(id);

export function prefixFor(hertz) {
  return PREFIXES.find(([scale]) => Math.abs(hertz) >= scale) ?? PREFIXES.at(-1);
}

/** A frequency or a rate to so many significant digits, less trailing zeros. */
export function rounded(hertz, digits, unit = "Hz") {
  const [scale, prefix] = prefixFor(hertz);
  return `${Number((hertz / scale).toPrecision(digits))} ${prefix}${unit}`;
}

/** A frequency with as many decimals as show a change of `step` hertz. */
export function resolved(hertz, step, [scale, prefix] = prefixFor(hertz)) {
  const decimals = Math.min(Math.max(Math.ceil(Math.log10(scale / step) - 1e-9), 0), 9);
  return [(hertz / scale).toFixed(decimals), `${prefix}Hz`];
}

export const frequencyOf = (source) => resolved(source.frequency, source.bandwidth / 10).join(" ");

export function duration(seconds) {
  if (seconds < 100) return `${seconds.toFixed(0)} s`;
  if (seconds < 6000) return `${(seconds / 60).toFixed(0)} min`;
  if (seconds < 2 * 86400) return `${(seconds / 3600).toFixed(1)} h`;
  return `${(seconds / 86400).toFixed(0)} days`;
}

/** The compass bearing if there is a heading, and else the azimuth. */
export function angleOf(source) {
  const angle = source.compass_bearing ?? source.azimuth;
  return angle === null ? "–" : `${(Math.round(10 * angle) / 10 % 360).toFixed(1)}°`;
}

export function spreadOf({ azimuth, azimuth_std: std }) {
  if (azimuth === null) return "";
  return std === null || std >= 180 ? "±any" : `±${Math.max(std, 0.1).toFixed(std < 10 ? 1 : 0)}°`;
}

/** A distance or a speed, or the least that it can be if it is too great to measure. */
export function measureOf(value, std, unit) {
  const shown = (number) => `${Number(number.toPrecision(3))} ${unit}`;
  return value > 3 * (std ?? 0) ? shown(value) : `over ${shown(value / (1 + (2 * std) / value))}`;
}

export const decibels = (level) => (level === null ? "–" : `${Math.round(level)} dB`);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** Change an element's text only if it differs, which spares selections and screen readers. */
export function write(target, text, className) {
  if (target.textContent !== text) target.textContent = text;
  if (className !== undefined) target.className = className;
}
