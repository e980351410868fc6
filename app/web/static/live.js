// The live page, which asks the daemon again every few seconds while it is in sight.
"use strict";

const REFRESH_MS = 3000;
const ALL_TYPES = "alarm,stale,stuck";
const NOTABLE_LAG = 2; // Seconds. Less is the ordinary wait for the next batch.
const MEANINGS = {
  alarm: "An incident is open",
  stale: "No samples are arriving",
  stuck: "The value is frozen",
  warning: "Close to an alarm",
  learning: "Not yet able to raise an alarm",
  ok: "As usual",
};
// The state `warning` is no incident, and must not be taken for the severity of that name.
const stateName = (state) => (state === "warning" ? "unusual" : state);

const panel = new Panel({ live: true });
const list = new StreamList(refresh);
const answers = new Answers(refresh);
const incidentList = new IncidentList(answers);
let onlyState = null;
let order = []; // The names as they were last listed.
let drawn = ""; // The answer from which the panel was last drawn.
let round = 0;
let timer;

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  const current = () => mine === round; // A slow answer must not overwrite a newer one.
  try {
    const filter = onlyState ? { state: onlyState } : {};
    const page = { search: list.search, offset: list.offset, limit: PAGE_SIZE, ...filter };
    const overview = await ask("page/overview", page);
    const [open, silences] = overview.not_ready ? [{ text: "[]", total: 0 }, []] : await Promise.all([
      request("api/incidents", { type: ALL_TYPES, limit: MOST_INCIDENTS }),
      ask("api/silences"),
    ]);
    if (!current()) return;
    if (list.offset > 0 && list.offset >= overview.found) return list.turnTo(0);
    const incidents = JSON.parse(open.text);
    const name = chosenName() ?? worstStream(incidents, overview.streams);
    document.body.classList.toggle("chosen", chosenName() !== null);
    showDaemon(overview);
    incidentList.show(incidents, open.total, overview, name);
    answers.showSilences(silences, overview.now);
    showList(overview, name);
    await showStream(overview, name, current);
  } catch (error) {
    if (current()) showUnreachable(error);
  }
  if (current() && !document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

// Until the reader picks a stream, the page follows the worst, but stays on one that is as bad.
function worstStream(incidents, streams) {
  const ranked = incidents.length ? incidents.map((incident) => [incident.stream, kindOf(incident)]) :
    streams.map(({ name, state }) => [name, state]);
  const shown = ranked.find(([name]) => name === panel.stream?.status.name);
  return (shown?.[1] === ranked[0]?.[1] ? shown : ranked[0])?.[0];
}

function showTroubles(sentences) {
  fill(byId("troubles"), sentences.map((text) => element("p", { className: "trouble" }, text)));
}

function showUnreachable(error) {
  document.body.classList.add("unreachable");
  document.title = "No answer · queuewatch";
  showTroubles([`The daemon does not answer, so what is shown is out of date. ${error.message}`]);
}

function showDaemon({ not_ready, now, samples, rejected, lag, reload_problem, parts, states }) {
  document.body.classList.remove("unreachable");
  document.title = states.alarm ? `${number(states.alarm)} in alarm · queuewatch` : "queuewatch";
  const refusals = Object.entries(rejected).map(([why, times]) => `${number(times)} ${spaced(why)}`);
  byId("totals").textContent = [
    count(Object.values(states).reduce((sum, streams) => sum + streams, 0), "stream"),
    count(samples, "sample"),
    ...(refusals.length ? [`refused: ${refusals.join(", ")}`] : []),
  ].join(" · ");
  showTroubles([
    answers.problem,
    not_ready && `The daemon is not watching: ${not_ready}.`,
    lag >= NOTABLE_LAG && `The daemon is ${duration(lag)} behind its input, so alarms come late.`,
    reload_problem && `The last reload was refused, and the old settings hold: ${reload_problem}`,
    ...parts.map(({ kind, name, problem }) => problem && `The ${kind} ${name} is down: ${problem}`),
  ].filter(Boolean));
  byId("parts").hidden = !parts.length;
  fill(byId("parts").querySelector("ul"), parts.map((part) => partRow(part, now)));
}

function partRow({ kind, name, problem, last_success: worked, pending, dropped }, now) {
  const detail = [
    kind,
    problem && (worked ? `last worked ${duration(Math.round(now - worked))} ago` : "has never worked"),
    pending && `${count(pending, "event")} waiting`,
    dropped && `${count(dropped, "event")} dropped`,
  ].filter(Boolean).join(" · ");
  const state = problem ? badge("alarm", "down") : badge("ok", "up");
  return element("li", {}, span("name", name), state, span("hint", detail));
}

function verdict({ state, severity, progress }) {
  const kind = state === "alarm" ? severity ?? "warning" : stateName(state);
  const text = state === "learning" && progress < 1 ? `learning ${percent(progress)}` : kind;
  return Object.assign(badge(kind, text), { title: MEANINGS[state] ?? "" });
}

function showList({ states, streams, found }, current) {
  const present = Object.entries(states).filter(([state, streams]) => streams || state === onlyState);
  fill(byId("filters"), present.map(([state, streams]) => element("button", {
    className: `badge ${state}`,
    title: MEANINGS[state] ?? "",
    ariaPressed: String(state === onlyState),
    onclick() {
      onlyState = state === onlyState ? null : state;
      list.turnTo(0);
    },
  }, `${number(streams)} ${stateName(state)}`)));

  // Rows do not trade places under a pointer that is about to click one.
  const place = ({ name }) => order.indexOf(name);
  if (byId("rows").matches(":hover") && streams.every((entry) => place(entry) >= 0)) {
    streams = streams.toSorted((one, other) => place(one) - place(other));
  }
  order = streams.map(({ name }) => name);
  const rows = streams.map((entry) => ({
    name: entry.name,
    verdict: verdict(entry),
    detail: [
      entry.last_value !== null && `length ${rounded(entry.last_value)}`,
      entry.silence !== null && `heard ${duration(Math.max(0, Math.round(entry.silence)))} ago`,
    ].filter(Boolean).join(" · "),
  }));
  list.show(rows, found, current);
}

async function showStream({ not_ready, states }, name, current) {
  if (not_ready) return panel.showNothing("");
  if (name === undefined) {
    const any = Object.values(states).some(Boolean);
    return panel.showNothing(any ? "" : "No samples have arrived yet. A stream appears with its first.");
  }
  try {
    const [{ text: answer }, incidents] = await Promise.all([
      request("page/stream", { name }),
      ask("api/incidents", { stream: name, type: ALL_TYPES, state: "open,ended", limit: ENTRIES_AT_ONCE }),
    ]);
    const dragging = document.querySelector(".dragcover"); // Drawing now would cancel the zoom.
    if (!current() || dragging) return;
    // Once the reader has chosen an event, an answer goes to its incident or to none.
    panel.ontell = (event) => {
      const own = incidents.find(({ id }) => id === (event?.incident ?? event?.id));
      answers.showFor(name, panel.chosenId ? own : incidents.find(({ open }) => open) ?? own);
    };
    if (answer === drawn && panel.stream) return panel.tell();
    drawn = answer;
    const stream = JSON.parse(answer);
    await panel.show(stream, verdict(stream.status));
  } catch (error) {
    if (error.status !== 404) throw error;
    if (current()) panel.showNothing(error.message);
  }
}

document.body.classList.add("live");
panel.showNothing("Loading…"); // The list comes one answer sooner than its first stream.
Object.assign(byId("back"), { hidden: false, href: "#" });
addEventListener("hashchange", () => refresh().then(() => scrollTo(0, 0)));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();

document.querySelector("header").append(element("a", { href: "review" }, "Review"));
