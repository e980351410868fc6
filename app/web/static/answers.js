// Asking the daemon, and the answers that the person on call gives it: verdicts and silences.
"use strict";

const TIMEOUT_MS = 15000;
const ANSWER_TIMEOUT_MS = 7000; // The daemon waits five seconds for its disk at most.
const SILENCES_AT_ONCE = 6;
const VERDICTS = {
  acknowledged: ["Acknowledge", "Acknowledged", "I am on it. Notify again only if it gets more severe"],
  expected: ["Expected", "Expected", "This is normal here. Learn it, and raise no alarm for its like"],
  real: ["Real problem", "Real problem", "Never get used to its like"],
  retired: ["Retired", "Retired", "Nobody is meant to read this queue any more. Leave it alone until somebody does"],
};

async function request(path, parameters, details) {
  // Built from the origin, because fetch refuses an address that carries a password.
  const address = new URL(path, location.origin + location.pathname);
  address.search = new URLSearchParams(parameters);
  const headers = { "X-Requested-With": "fetch", "Content-Type": "application/json" };
  const response = await fetch(address, { headers, signal: AbortSignal.timeout(TIMEOUT_MS), ...details }).catch(({ name }) => {
    throw new Error(name === "TimeoutError" ? "No answer came in time." :
      navigator.onLine ? "The daemon cannot be reached." : "This device is offline.");
  });
  const text = await response.text();
  const cause = response.status === 401 ? "The token has changed. Reload the page to give the new one." : text.trim();
  if (!response.ok) throw Object.assign(new Error(cause), { status: response.status });
  return { text, total: Number(response.headers.get("X-Total-Count")) };
}

const ask = async (path, parameters) => JSON.parse((await request(path, parameters)).text);
const literally = (text) => text.replace(/[[*?]/g, "[$&]");

// The narrowest pattern of the form START* that fits all these names.
function patternFor(names) {
  let start = Array.from(names[0]);
  while (!names.every((name) => name.startsWith(start.join("")))) start = start.slice(0, -1);
  return `${literally(start.join(""))}*`;
}

function naming(total, names) {
  const more = total > names.length ? ` and ${number(total - names.length)} more` : "";
  return `${count(total, "stream")}: ${names.join(", ")}${more}.`;
}

class Answers {
  // `onproblem` should show `problem` at once. `onanswer` should load and show the new state of things.
  constructor(onproblem, onanswer) {
    Object.assign(this, { onproblem, onanswer, problem: null, busy: new Set() });
    this.form = byId("silence").querySelector("form");
    this.form.elements.cancel.onclick = () => byId("silence").close();
    this.form.elements.match.oninput = () => this.preview().catch(() => {});
    this.form.onsubmit = (event) => {
      event.preventDefault();
      this.once("silence", () => this.silence().catch((error) => this.refuse(error.message)));
    };
  }

  // A second press does nothing until the first has been answered and shown.
  async once(key, work) {
    if (this.busy.has(key)) return;
    this.busy.add(key);
    await work().finally(() => this.busy.delete(key));
  }

  tell(problem) {
    this.problem = problem;
    this.onproblem();
  }

  async send(method, path, content) {
    const { text } = await request(path, {}, { method, signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS), body: JSON.stringify(content) });
    this.tell(JSON.parse(text).stored ? null : "Your answer holds, but is not on disk, so a restart may lose it.");
  }

  // A button that sends something. `about` names that in an error.
  sender(label, about, [method, path, content], properties) {
    const attempt = () => this.send(method, path, content)
      .then(this.onanswer, (error) => this.tell(`${about} was not confirmed. ${error.message}`));
    // The second click of a double click may land on whatever the first has brought there.
    return button(label, ({ detail }) => detail > 1 || this.once(path, attempt), { value: path, ...properties });
  }

  // A verdict that has been given shows as pressed, and pressing it again takes it back.
  verdictButton(path, subject, verdict, given, suffix = "") {
    const [before, after, title] = VERDICTS[verdict];
    return this.sender(given ? `✓ ${after}` : before + suffix, `Your answer to ${subject}`,
      ["POST", path, { verdict: given ? null : verdict }],
      { name: verdict, ariaPressed: String(given), title: given ? "Take it back" : title });
  }

  incidentButtons({ id, stream, since, verdict }, verdicts) {
    const subject = `the incident of ${clockFor(since).label(since)} on ${stream}`;
    return verdicts.map((each) => this.verdictButton(`api/incidents/${encodeURIComponent(id)}`, subject, each, each === verdict));
  }

  // `names` is called at the press, since a group's members change.
  silenceButton(key, names) {
    return button("Silence…", ({ detail }) => detail > 1 || this.askSilence(names()), { name: "silence", value: key });
  }

  // Several streams get one pattern if it fits no others, and otherwise a silence each.
  async askSilence(names) {
    const match = names[1] ? patternFor(names) : names[0];
    const fitting = names[1] && match !== "*" && await ask("page/fitting", { match }).catch(() => null);
    this.each = names[1] && fitting?.count !== names.length ? names : null;
    this.form.reset();
    Object.assign(this.form.elements.match, { value: this.each ? "" : match, disabled: Boolean(this.each) });
    this.form.elements.match.parentElement.hidden = Boolean(this.each);
    this.form.querySelector(".trouble").hidden = true;
    this.warnedOf = null;
    byId("fitting").textContent = this.each ? `This group's ${naming(names.length, names.slice(0, 3))}` : "";
    byId("silence").showModal();
    if (!this.each) await this.preview().catch(() => {});
  }

  // Says what the pattern fits. Spaces around it are a slip, unless a name has them.
  async preview() {
    const typed = this.form.elements.match.value;
    let [match, fitting] = [typed, await ask("page/fitting", { match: typed })];
    if (!fitting.count && typed !== typed.trim()) [match, fitting] = [typed.trim(), await ask("page/fitting", { match: typed.trim() })];
    if (typed === this.form.elements.match.value) {
      byId("fitting").textContent = fitting.count ? `It fits ${naming(fitting.count, fitting.names)}` : "It fits no stream.";
    }
    return [match, fitting.count];
  }

  refuse(reason) {
    Object.assign(this.form.querySelector(".trouble"), { hidden: false, textContent: reason });
  }

  async silence() {
    const wish = Object.fromEntries(new FormData(this.form));
    const bare = wish.for.trim();
    if (Number.isFinite(Number(bare))) return this.refuse(`Give a unit: ${bare || 2}m, ${bare || 2}h or ${bare || 2}d.`);
    const [match, fitting] = this.each ? [] : await this.preview();
    if (fitting === 0 && this.warnedOf !== match) {
      this.warnedOf = match;
      return this.refuse("No stream fits. Press Silence again if it is for streams that are yet to come.");
    }
    // What has been silenced leaves the list, so that trying again after an error repeats none.
    const matches = this.each ?? [match];
    while (matches.length) {
      const outcomes = await Promise.allSettled(matches.slice(0, SILENCES_AT_ONCE).map(async (each) => {
        await this.send("POST", "api/silences", { ...wish, match: this.each ? literally(each) : each });
        matches.splice(matches.indexOf(each), 1);
      }));
      for (const { reason } of outcomes) if (reason) throw reason;
    }
    byId("silence").close();
    this.onanswer();
  }

  // There is one row of answers. It is in the card of the incident that was chosen, and otherwise
  // under the stream's sentence, where it answers the incident that is open.
  showFor(name, incident, chosen) {
    const teaching = incident?.type === "alarm" ? ["expected", "real"] : [];
    if (teaching.length && (incident.open || incident.verdict === "retired")) teaching.push("retired");
    // The other verdicts acknowledge too, so they leave this button nothing to do.
    const taught = incident?.acknowledged && teaching.includes(incident.verdict);
    const verdicts = [...(incident?.open && !taught ? ["acknowledged"] : []), ...teaching];
    const place = byId(chosen ? "incident" : "story");
    if (byId("answers").parentElement !== place) place.append(byId("answers"));
    fill(byId("answers"), [
      ...(teaching.length && !incident.open ? [span("hint", `The incident of ${panel.clock.label(incident.since)} was:`)] : []),
      ...(incident ? this.incidentButtons(incident, verdicts) : []),
      this.silenceButton(name, () => [name]),
      ...(incident?.open && incident.silenced ? [badge("", "silenced")] : []),
      ...(incident && !chosen ? [element("a", { href: linkToIncident(incident) }, "Details")] : []),
    ]);
  }

  showSilences(silences, now) {
    byId("silences").hidden = !silences.length;
    fill(byId("silences").querySelector("ul"), silences.map(({ id, match, until, comment }) => element("li", {},
      span("name", match),
      this.sender("End", `The end of the silence of ${match}`, ["DELETE", `api/silences/${encodeURIComponent(id)}`]),
      span("hint", [`${roughly(Math.max(0, until - now))} left`, comment].filter(Boolean).join(" · ")),
    )));
  }
}
