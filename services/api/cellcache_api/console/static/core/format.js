// Numbers, times and sizes as text. Times are in the browser's time zone.

export const NO_VALUE = "–";

const LOCALE = "en-GB";
const UNITS_S = [
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
];
const SIZE_UNITS = ["B", "kB", "MB", "GB", "TB"];
const RELATIVE = new Intl.RelativeTimeFormat(LOCALE);
const DAY = { day: "numeric", month: "short", year: "numeric" };

export function number(value, digits = 4) {
  if (value === null || value === undefined) return NO_VALUE;
  const isWhole = Math.abs(value) >= 10 ** digits;
  const options = isWhole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString(LOCALE, options);
}

export function fixed(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value?.toLocaleString(LOCALE, { ...digits, signDisplay: "negative" }) ?? NO_VALUE;
}

export function percent(share, decimals = 1) {
  return share === null || share === undefined ? NO_VALUE : `${fixed(100 * share, decimals)}%`;
}

/** A relative change, with its sign. */
export function change(share) {
  if (share === null) return NO_VALUE;
  const size = percent(Math.abs(share), Math.abs(share) < 10 ? 1 : 0);
  return Math.abs(share) < 0.0005 ? size : (share > 0 ? "+" : "−") + size;
}

/** A proven gap, rounded up so that it claims no more than was proven. */
export function gap(share) {
  if (share === null || share === undefined) return NO_VALUE;
  return percent(Math.max(0, Math.ceil(share * 1e4 - 1e-6)) / 1e4, 2);
}

export function count(amount, noun, plural = `${noun}s`) {
  return `${number(amount)} ${amount === 1 ? noun : plural}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${number(seconds, 2)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${fixed(seconds / 3600, 1)} h`;
}

export function fileSize(bytes) {
  const step = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log10(bytes || 1) / 3));
  return `${number(bytes / 1000 ** step, 3)} ${SIZE_UNITS[step]}`;
}

export function day(time) {
  return new Date(time).toLocaleDateString(LOCALE, DAY);
}

export function moment(time, timeZone) {
  const clock = { hour: "2-digit", minute: "2-digit", timeZoneName: "short", timeZone };
  return new Date(time).toLocaleString(LOCALE, { ...DAY, ...clock });
}

export function relative(time) {
  const seconds = (new Date(time) - Date.now()) / 1000;
  const [unit, length] = UNITS_S.find(([, each]) => Math.abs(seconds) >= 2 * each) ?? [];
  if (unit) return RELATIVE.format(Math.round(seconds / length), unit);
  return seconds > 10 ? "in a moment" : "just now";
}

/** The start of an id, which is enough to tell it from others in a list. */
export function shortId(id) {
  return id.slice(0, 8);
}

/** Whether a setting is a number or a size with a unit, rather than a table or a file's name. */
export function isAmount(value) {
  return typeof value === "number" || (typeof value === "string" && /^[\d.]+.*B$/i.test(value));
}
