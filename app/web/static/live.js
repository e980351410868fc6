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

const panel = new Panel({ load, describe, onerror: showUnreachable, live: true });
const list = new StreamList(refresh);
const answers = new Answers(showTroubles, refresh);
const incidentList = new IncidentList(answers);
let onlyState = null;
let order = []; // The names as they were last listed.
let troubles = [];
let loaded = {}; // The last picture, with the text that it came as.
let openHere = []; // The open incidents of the stream that is shown.
let focused = null; // The address whose incident the panel has zoomed to.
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
    const none = { text: "[]", total: 0 };
    const [open, ended, silent] = overview.not_ready ? [none, none, []] : await Promise.all([
      request("api/incidents", { type: ALL_TYPES, limit: MOST_INCIDENTS }),
      request("api/incidents", { type: ALL_TYPES, state: "ended", limit: incidentList.endedShown }),
      ask("api/silences"),
    ]);
    const chosen = !overview.not_ready && inAddress("incident") ? await chosenIncident(inAddress("incident")) : null;
    if (!current()) return;
    if (list.offset > 0 && list.offset >= overview.found) return list.turnTo(0);
    const incidents = JSON.parse(open.text);
    const name = chosen?.entry?.stream ?? chosenName() ?? worstStream(incidents, overview.streams);
    document.body.classList.toggle("chosen", chosenName() !== null || chosen !== null);
    showDaemon(overview);
    incidentList.show(incidents, open.total, overview, name);
    incidentList.showEnded(JSON.parse(ended.text), ended.total, refresh);
    answers.showSilences(silent, overview.now);
    showList(overview, name);
    await showStream(overview, name, chosen, current);
  } catch (error) {
    if (current()) showUnreachable(error);
  }
  if (current() && !document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

// An incident as {entry, story}, or with neither if the daemon does not have it.
async function chosenIncident(id) {
  try {
    const [entry, story] = await Promise.all([ask(`api/incidents/${encodeURIComponent(id)}`), ask("page/incident", { id })]);
    return { entry, story };
  } catch (error) {
    if (error.status !== 404) throw error;
    return {};
  }
}

// A picture that has not changed is the same object, and so is not drawn again.
async function load(name, wish) {
  const { text } = await request("page/stream", { name, ...wish });
  if (text !== loaded.text) loaded = { text, picture: JSON.parse(text) };
  return loaded.picture;
}

function describe(stream) {
  const alarm = openHere.find(({ type }) => type === "alarm");
  return {
    verdict: verdict({ ...stream.status, ...stream.desk }),
    sentence: headline(stream),
    more: { lost: alarm?.lost, lost_in: alarm?.lost_in },
  };
}

// Until the reader picks a stream, the page follows the worst, but stays on one that is as bad.
function worstStream(incidents, streams) {
  const ranked = incidents.length ? incidents.map((incident) => [incident.stream, kindOf(incident)]) :
    streams.map(({ name, state }) => [name, state]);
  const shown = ranked.find(([name]) => name === panel.name);
  return (shown?.[1] === ranked[0]?.[1] ? shown : ranked[0])?.[0];
}

function showTroubles(sentences = troubles) {
  troubles = sentences;
  const bar = (...content) => element("p", { className: "trouble" }, ...content);
  const own = answers.problem ? [bar(answers.problem, button("Dismiss", () => answers.tell(null)))] : [];
  fill(byId("troubles"), [...own, ...sentences.map((text) => bar(text))]);
}

function showUnreachable({ status, message }) {
  document.body.classList.add("unreachable");
  document.title = `${status === 401 ? "Token refused" : "No answer"} · queuewatch`;
  showTroubles([`The daemon ${status ? "refuses this page" : "does not answer"}, so what is shown is out of date. ${message}`]);
}

function showDaemon({ not_ready, now, samples, rejected, lag, reload_problem, parts, states }) {
  document.body.classList.remove("unreachable");
  document.title = states.alarm ? `${number(states.alarm)} in alarm · queuewatch` : "queuewatch";
  const refusals = Object.entries(rejected).filter(([, times]) => times).map(([why, times]) => `${number(times)} ${spaced(why)}`);
  byId("totals").textContent = [
    count(Object.values(states).reduce((sum, streams) => sum + streams, 0), "stream"),
    count(samples, "sample"),
    ...(refusals.length ? [`refused: ${refusals.join(", ")}`] : []),
  ].join(" · ");
  showTroubles([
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

function verdict({ state, severity, progress, stale, silenced, retired }) {
  const kind = state === "alarm" ? severity ?? "warning" : stateName(state);
  const text = state === "learning" && progress < 1 ? `learning ${percent(progress)}` : kind;
  return span("tally",
    Object.assign(badge(kind, text), { title: MEANINGS[state] ?? "" }),
    ...(stale && state !== "stale" ? [badge("stale", "stale")] : []),
    ...(retired ? [badge("", "retired")] : []),
    ...(silenced ? [badge("", "silenced")] : []));
}

function showList({ states, streams, found }, current) {
  const present = Object.entries(states).filter(([state, streams]) => streams || state === onlyState);
  fill(byId("filters"), present.map(([state, streams]) => element("button", {
    className: `badge ${state}`,
    value: state,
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

async function showStream({ not_ready, states }, name, chosen, current) {
  if (not_ready) return panel.showNothing("");
  if (chosen && !chosen.entry && !inAddress("event")) return panel.showNothing("No incident has this id. It may be too old.");
  if (name === undefined) {
    const any = Object.values(states).some(Boolean);
    return panel.showNothing(any ? "" : "No samples have arrived yet. A stream appears with its first.");
  }
  try {
    const open = await ask("api/incidents", { stream: name, type: ALL_TYPES });
    if (!current()) return;
    openHere = open;
    // Leaving an incident goes back to the present.
    if (focused && !chosen) panel.name = null;
    await panel.show(name, chosen?.story && focused !== location.hash ? focusOn(chosen.story) : null);
    if (!current() || panel.stream?.status.name !== name) return;
    focused = chosen && location.hash;
    showPostMortem(chosen?.story, panel.clock, panel.stream.status.last_time);
    // Once the reader has chosen an event, an answer goes to its incident or to none.
    answers.showFor(name, chosen ? chosen.entry : open[0], Boolean(chosen?.entry));
  } catch (error) {
    if (error.status !== 404) throw error;
    if (current()) panel.showNothing(error.message);
  }
}

document.body.classList.add("live");
panel.showNothing("Loading…"); // The list comes one answer sooner than its first stream.
Object.assign(byId("back"), { hidden: false, href: "#" });
addEventListener("hashchange", () => {
  fill(byId("answers"), []); // They are for what was shown before.
  focused &&= "elsewhere";
  refresh().then(() => scrollTo(0, 0));
});
for (const change of ["online", "offline"]) addEventListener(change, refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();

document.querySelector("header").append(element("a", { href: "review" }, "Review"));
