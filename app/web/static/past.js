// The tables that a report opens with: its incidents, the gaps in its feeds, and the backlogs that were excused.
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

function showFolded(id, summary, ...table) {
  byId(id).hidden = !table[1].length;
  byId(id).querySelector("summary").textContent = summary;
  showTable(byId(id).querySelector("div"), ...table);
}

// `labels` has a shorter form of some streams' names.
function showPast({ incidents, excused, reasons, streams, timezone }, labels) {
  const lastTimes = new Map(streams.map(({ name, last_time: time }) => [name, time]));
  const clock = clockFor(streams[0]?.last_time, timezone);
  const cells = (entry) => {
    const { id, stream, start, end, peak } = entry;
    const until = end ?? Math.max(start, lastTimes.get(stream));
    const href = id ? linkToIncident(entry) : linkTo(stream, { from: start, to: until });
    return [
      element("a", { href, title: labels.has(stream) ? stream : "" }, labels.get(stream) ?? stream),
      clock.label(start),
      end === null ? `${roughly(until - start)}, not over` : roughly(end - start),
      known(peak) ? rounded(peak) : "",
    ];
  };
  const row = (incident) => {
    const { summary } = incident.events.find(({ id }) => id === incident.worst);
    return [badge(incident.kind, incident.kind), ...cells(incident), summary];
  };
  const titles = ["Stream", "Began", "Lasted", "Peak"];
  const alarms = incidents.filter(({ kind }) => SEVERITIES.includes(kind));
  const gaps = incidents.filter(({ kind }) => !SEVERITIES.includes(kind));
  const early = streams.filter((stream) => stream.ends_early).length;
  byId("past").hidden = !streams.length;
  const heading = byId("past").querySelector("h2");
  const judged = streams.some(({ progress }) => progress >= 1);
  heading.append(alarms.length ? count(alarms.length, "incident").replace(" ", "\u00a0") : judged ? "No incidents" : "Too short to judge");
  heading.append(...tally(alarms.map(({ kind }) => kind)));
  if (early) heading.append(badge("stale", `${count(early, "stream")} ${early > 1 ? "end" : "ends"} early`));
  showTable(byId("past-incidents"), ["Severity", ...titles, "What happened"], alarms, row);
  const length = ({ start, end }) => (end ?? Infinity) - start;
  const longest = gaps.sort((one, other) => length(other) - length(one) || 0)[0];
  const most = longest && known(longest.end) ? `, and stayed so for up to ${roughly(length(longest))}` : "";
  showFolded("gaps", `A feed went stale or stuck ${count(gaps.length, "time")}${most}`, ["", ...titles, "What happened"], gaps, row);
  showFolded("excused", `${count(excused.length, "backlog")} counted as usual, and raised no alarm`, ["", ...titles, "Why"],
    excused, (backlog) => [badge("", backlog.reason), ...cells(backlog), reasons[backlog.reason]]);
}
