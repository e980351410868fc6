// The tables that a report opens with: its incidents, and the backlogs that were excused.
"use strict";

const FIRST_ROWS = 6;
const MORE_ROWS = 200;

// `cellsOf` gives a row's cells, in the order of `titles`.
function showTable(parent, titles, entries, cellsOf, shown = FIRST_ROWS) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const rows = entries.slice(0, shown).map((entry) => row("td", cellsOf(entry)));
  for (const each of rows) {
    each.onclick = ({ target }) => target.closest("a") || each.querySelector("a").click();
  }
  const table = element("table", {}, element("thead", {}, row("th", titles)), element("tbody", {}, ...rows));
  const more = Math.min(MORE_ROWS, entries.length - shown);
  const showMore = () => showTable(parent, titles, entries, cellsOf, shown + more);
  parent.replaceChildren(...(rows.length ? [table] : []), ...(more > 0 ? [button(`Show ${number(more)} more`, showMore)] : []));
}

function showPast({ incidents, excused, reasons, streams, timezone }) {
  const lastTimes = new Map(streams.map(({ name, last_time: time }) => [name, time]));
  const clock = clockFor(streams[0]?.last_time, timezone);
  const cells = ({ stream, start, end, peak, event }) => {
    const until = end ?? Math.max(start, lastTimes.get(stream));
    const href = linkTo(stream, { from: start, to: until, ...(event && { event }) });
    return [
      element("a", { href }, stream),
      clock.label(start),
      end === null ? `${roughly(until - start)}, not over` : roughly(end - start),
      known(peak) ? rounded(peak) : "",
    ];
  };
  const titles = ["Stream", "Began", "Lasted", "Peak"];
  byId("past").hidden = !streams.length;
  const heading = byId("past").querySelector("h2");
  const judged = streams.some(({ progress }) => progress >= 1);
  heading.append(incidents.length ? count(incidents.length, "incident").replace(" ", "\u00a0") : judged ? "No incidents" : "Too short to judge");
  heading.append(...tally(incidents.map(({ kind }) => kind)));
  showTable(byId("past-incidents"), ["Severity", ...titles, "What happened"], incidents,
    (incident) => [badge(incident.kind, incident.kind), ...cells(incident), incident.summary]);
  byId("excused").hidden = !excused.length;
  byId("excused").querySelector("summary").textContent =
    `${count(excused.length, "backlog")} counted as usual, and raised no alarm`;
  showTable(byId("excused").querySelector("div"), ["", ...titles, "Why"], excused,
    (backlog) => [badge("", backlog.reason), ...cells(backlog), reasons[backlog.reason]]);
}
