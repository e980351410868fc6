// One incident, for whoever writes it up: its figures, its alarms and its answers.
"use strict";

const ANSWERED = { acknowledged: "Acknowledged.", expected: "Marked as expected.", real: "Marked as a real problem.", retired: "Marked as retired." };

function termsOf(incident, clock, now) {
  const { kind, start, end, peak, peak_time: peakTime, usual, because, longest_wait: wait, lost } = incident;
  const backlog = SEVERITIES.includes(kind);
  return [
    ["Began", clock.label(start)],
    ["Peak", backlog && known(peak) && rounded(peak),
      known(peak) && `at ${clock.label(peakTime)}${known(usual) ? `, usually ${rounded(usual)}` : ""}`],
    ["Ended", known(end) ? clock.label(end) : "not yet", `after ${roughly(Math.max(0, (end ?? now) - start))}`],
    ["Cause", backlog && (causeOf(incident) || "not known"), because && `because of ${because}`],
    ["Longest wait", backlog && known(wait) && roughly(wait), incident.wait_is_estimated && "if served in order"],
    ["Lost", known(lost) && rounded(lost)],
  ].filter(([, value]) => value);
}

// Its events and then its answers, each as [time, kind, sentence].
function courseOf({ events, answers = [] }, clock) {
  return [
    ...events.map((event) => [clock.label(event.time), kindOf(event), event.summary]),
    ...answers.map(([time, verdict]) => [clockFor(time).label(time), "answer", ANSWERED[verdict]]),
  ];
}

// `now` is the time of its stream's last sample. With no incident, the card is hidden.
function showPostMortem(incident, clock, now) {
  const card = byId("incident");
  card.hidden = !incident;
  if (!incident) return;
  const [terms, course] = [termsOf(incident, clock, now), courseOf(incident, clock)];
  const unheard = incident.notified === false ? [badge("", "nobody was notified")] : [];
  card.className = incident.kind;
  write(card.querySelector("h3"), known(incident.end) ? "An incident that has ended" : "An open incident");
  fill(card.querySelector(".tally"), [badge(incident.kind, incident.kind), ...unheard]);
  fillTerms(card.querySelector("dl"), terms);
  fill(card.querySelector("ol"), course.map(([time, kind, sentence]) =>
    element("li", {}, element("time", {}, time), badge(kind, kind), sentence)));
  byId("incident-link").href = linkToIncident(incident);
  byId("incident-close").href = linkTo(incident.stream);
  const text = [
    `Incident on ${incident.stream} (${incident.kind})`,
    ...terms.map(([term, value, remark]) => `${term}: ${value}${remark ? ` (${remark})` : ""}`),
    ...course.map(([time, kind, sentence]) => `- ${time}, ${kind}: ${sentence}`),
    clock.caption,
    ...(location.protocol === "file:" ? [] : [location.origin + location.pathname + linkToIncident(incident)]),
  ].join("\n");
  const summary = card.querySelector("pre");
  if (summary.dataset.id !== incident.id) {
    Object.assign(summary, { hidden: true }).dataset.id = incident.id;
    byId("copy").textContent = "Copy summary";
  }
  write(summary, text);
  byId("copy").onclick = () => copy(summary);
}

// A page that comes over plain HTTP has no clipboard, so there the text is shown and selected.
async function copy(summary) {
  try {
    await navigator.clipboard.writeText(summary.textContent);
    byId("copy").textContent = "Copied";
  } catch {
    summary.hidden = false;
    getSelection().selectAllChildren(summary);
  }
}

// What the panel should zoom to for an incident.
const focusOn = ({ start, end, worst }) => ({ from: start, to: end ?? Infinity, event: inAddress("event") ?? worst });
