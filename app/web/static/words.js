// Numbers, times and elements as people read them. Users' text only ever becomes text nodes.
"use strict";

const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const span = (className, ...children) => element("span", { className }, ...children);
const badge = (tone, text) => span(`badge ${tone}`, text);
const button = (label, onclick, properties) => element("button", { onclick, ...properties }, label);

// A badge with the count of each kind, in the order in which they first come.
function tally(kinds) {
  const counts = new Map();
  for (const kind of kinds) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  return [...counts].map(([kind, times]) => badge(kind, `${number(times)} ${kind}`));
}

// Replacing what has not changed would drop the reader's focus and selection at every refresh.
function fill(parent, children) {
  const same = children.length === parent.children.length &&
    children.every((child, i) => child.isEqualNode(parent.children[i]));
  if (same) return;
  const focused = parent.contains(document.activeElement) && keyOf(document.activeElement);
  const lists = () => [...parent.querySelectorAll("ul")];
  const scrolled = lists().map((list) => list.scrollTop);
  parent.replaceChildren(...children);
  lists().forEach((list, i) => { list.scrollTop = scrolled[i] ?? 0; });
  if (!focused) return;
  // The focus stays with its control. If that has gone, no other one gets the next key press.
  const control = [...parent.querySelectorAll("a, button")].find((each) => keyOf(each) === focused);
  (control ?? Object.assign(parent, { tabIndex: -1 })).focus({ preventScroll: true });
}

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const keyOf = ({ className, href, name, value, textContent }) =>
  (href ? `${className} ${href}` : `${name} ${value || textContent}`);

function number(value) {
  if (!Number.isFinite(value)) return "none";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return value.toExponential(2);
  const digits = size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en-US", digits);
}

// To be taken in at a glance: 1,234,567 is 1.23M.
function rounded(value) {
  const size = Math.abs(value);
  if (size < 1e4 || size >= 1e15) return number(value);
  return value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 }).replace("K", "k").replace("B", "G");
}

const UNITS_OF_TIME = [["s", 1, "a second"], ["min", 60, "a minute"], ["h", 3600, "an hour"], ["day", 86400, "a day"]];

// The shortest unit of time in which a rate comes to one or more, as [symbol, seconds, words].
const unitFor = (perSecond) =>
  UNITS_OF_TIME.find(([, seconds]) => !perSecond || perSecond * seconds >= 1) ?? UNITS_OF_TIME.at(-1);

// A rate, in the unit that suits `scale`.
function pace(perSecond, scale = perSecond) {
  const [unit, size] = unitFor(scale);
  return `${rounded(perSecond * size)}/${unit}`;
}

const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;
const percent = (share) => `${Math.floor(share * 100)}%`;
const spaced = (name) => name.replaceAll("_", " ");

function duration(seconds) {
  for (const [unit, size] of [["d", 86400], ["h", 3600], ["m", 60], ["s", 1]]) {
    const amount = seconds / size;
    if (amount >= 2 || amount === 1) return `${Number(amount.toFixed(1))}${unit}`;
  }
  return seconds > 0 && seconds < 1 ? `${number(seconds * 1000)}ms` : `${number(seconds)}s`;
}

// A duration with no decimals, in two units at most: 1h 20m.
function roughly(seconds) {
  const whole = Math.round(seconds);
  if (whole < 60) return seconds > 0 && seconds < 1 ? "under 1s" : `${whole}s`;
  const minutes = Math.round(whole / 60);
  const hours = Math.round(whole / 3600);
  if (minutes < 60) return `${minutes}m`;
  const [small, per, units] = hours < 24 ? [minutes, 60, "hm"] : [hours, 24, "dh"];
  return `${number(Math.floor(small / per))}${units[0]}` + (small % per ? ` ${small % per}${units[1]}` : "");
}

// Times below this are seconds from the start of a recording, not dates in the early 1970s.
const FIRST_UNIX_TIME = 1e8;
const LAST_UNIX_TIME = 2.5e11;
const WEEK = 7 * 86400;

// Converts between a stream's times and places on a time axis. plotly knows no time zones, and
// would read a number in the browser's, so the axis is given the zone's wall clock as text.
function clockFor(time, timeZone) {
  if (!(time >= FIRST_UNIX_TIME && time < LAST_UNIX_TIME)) {
    return {
      axis: "linear",
      caption: "Times are in seconds.",
      toAxis: (seconds) => seconds,
      fromAxis: Number,
      label: (seconds) => `${seconds.toLocaleString("en-US")} s`,
      weekBefore: (seconds) => seconds - WEEK,
    };
  }
  const format = offsetFormat(timeZone);
  const offsets = new Map();
  const offset = (seconds) => {
    const quarter = Math.floor(seconds / 900); // Clocks change on a quarter of an hour.
    if (!offsets.has(quarter)) {
      const [, sign, hours = 0, minutes = 0] =
        format.format(quarter * 900e3).match(/GMT(?:([+-])(\d+):(\d+))?/);
      offsets.set(quarter, (sign === "-" ? -1 : 1) * (hours * 3600 + minutes * 60));
    }
    return offsets.get(quarter);
  };
  const toAxis = (time) => {
    const seconds = Math.max(0, Math.min(time, LAST_UNIX_TIME));
    const wall = new Date(Math.round((seconds + offset(seconds)) * 1000));
    return wall.toISOString().slice(0, -1).replace("T", " ");
  };
  return {
    axis: "date",
    caption: `Times are in ${format.resolvedOptions().timeZone}.`,
    toAxis,
    fromAxis(text) {
      const [year, month = 1, day = 1, ...rest] = text.split(/[- :]/).map(Number);
      const [hours = 0, minutes = 0, seconds = 0] = rest;
      const wall = Date.UTC(year, month - 1, day, hours, minutes) / 1000 + seconds;
      return wall - offset(wall - offset(wall));
    },
    label: (seconds) => toAxis(seconds).slice(0, 19),
    // At the same time of day, though the clocks may have changed.
    weekBefore: (seconds) => seconds - WEEK + offset(seconds) - offset(seconds - WEEK),
  };
}

function offsetFormat(timeZone) {
  try {
    return new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
  } catch {
    return offsetFormat("UTC"); // A zone newer than the browser. The caption says which is used.
  }
}
