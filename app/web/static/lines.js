// Cuts a line, {time, value}, down to what one screen can show, however long it is.
"use strict";

const COLUMNS = 900; // About one for each pixel of a chart's width.

function firstAtOrAfter(times, time) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The points from `start` to `end`, and one beyond each, as [time, value]; null is a gap. Where
// many share a column, its lowest and highest stand for them, so that no peak is lost.
function outline({ time, value }, [start, end]) {
  const first = Math.max(0, firstAtOrAfter(time, start) - 1);
  const stop = Math.min(time.length, firstAtOrAfter(time, end) + 1);
  const width = stop - first > 2 * COLUMNS ? (end - start) / COLUMNS : 0;
  const points = [];
  for (let i = first; i < stop; ) {
    const edge = time[i] + width;
    let [lowest, highest] = [-1, -1];
    do {
      if (!Number.isFinite(value[i])) continue;
      if (lowest < 0 || value[i] < value[lowest]) lowest = i;
      if (highest < 0 || value[i] > value[highest]) highest = i;
    } while (++i < stop && time[i] < edge);
    // The column's last point says what is held, or missing, until the next column begins.
    for (const kept of new Set([Math.min(lowest, highest), Math.max(lowest, highest), i - 1])) {
      if (kept >= 0) points.push([time[kept], Number.isFinite(value[kept]) ? value[kept] : null]);
    }
  }
  return points;
}

// The stretches of an outline that lie between its gaps.
function stretches(points) {
  const found = [[]];
  for (const point of points) {
    if (point[1] === null) found.push([]);
    else found.at(-1).push(point);
  }
  return found.filter((stretch) => stretch.length);
}

// The area between two lines, as closed shapes with a gap after each. The lines end with
// the last whole window, so their last values are held `until` the last sample.
function between(low, high, range, until) {
  const held = (line) => {
    const points = outline(line, range);
    const [time, value] = points.at(-1) ?? [];
    return time === line.time.at(-1) && time < until ? [...points, [until, value]] : points;
  };
  const floor = held(low).filter((point) => point[1] !== null);
  const floorTimes = floor.map((point) => point[0]);
  return stretches(held(high)).flatMap((roof) => {
    const from = firstAtOrAfter(floorTimes, roof[0][0]);
    const to = firstAtOrAfter(floorTimes, roof.at(-1)[0]) + 1;
    return [...roof, ...floor.slice(from, to).reverse(), [roof[0][0], null]];
  });
}
