// Asking the daemon, and the answers that the person on call gives it: verdicts and silences.
"use strict";

const TIMEOUT_MS = 15000;
const VERDICTS = {
  acknowledged: ["Acknowledge", "Acknowledged", "I am on it. Notify again only if it gets more severe"],
  expected: ["Expected", "Expected", "This is normal here. Learn it, and raise no alarm for its like"],
  real: ["Real problem", "Real problem", "Never get used to its like"],
};

async function request(path, parameters, details) {
  // Built from the origin, because fetch refuses an address that carries a password.
  const address = new URL(path, location.origin + location.pathname);
  address.search = new URLSearchParams(parameters);
  const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS), ...details });
  const text = await response.text();
  if (!response.ok) throw Object.assign(new Error(text.trim()), { status: response.status });
  return { text, total: Number(response.headers.get("X-Total-Count")) };
}

const ask = async (path, parameters) => JSON.parse((await request(path, parameters)).text);

class Answers {
  // `onanswer` is called after each attempt, and should show the new state of things.
  constructor(onanswer) {
    this.onanswer = onanswer;
    this.problem = null; // What went wrong with the last answer.
    const dialog = byId("silence");
    this.form = dialog.querySelector("form");
    this.form.elements.cancel.onclick = () => dialog.close();
    this.form.onsubmit = async (event) => {
      event.preventDefault();
      try {
        await this.send("POST", "api/silences", Object.fromEntries(new FormData(this.form)));
        dialog.close();
      } catch (error) {
        Object.assign(this.form.querySelector(".trouble"), { hidden: false, textContent: error.message });
      }
      onanswer();
    };
  }

  async send(method, path, content) {
    const json = content && { headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) };
    const { stored } = JSON.parse((await request(path, {}, { method, ...json })).text);
    this.problem = stored ? null : "Your answer holds, but is not on disk, so a restart may lose it.";
  }

  async attempt(...call) {
    await this.send(...call).catch((error) => { this.problem = `Your answer was not taken: ${error.message}`; });
    this.onanswer();
  }

  // A verdict that has been given shows as pressed, and pressing it again takes it back.
  verdictButton(path, verdict, given, suffix = "") {
    const [before, after, title] = VERDICTS[verdict];
    const onclick = () => this.attempt("POST", path, { verdict: given ? null : verdict });
    return button(given ? `✓ ${after}` : before + suffix, onclick, {
      value: path, ariaPressed: String(given), title: given ? "Take it back" : title,
    });
  }

  incidentButtons({ id, verdict }, verdicts) {
    const path = `api/incidents/${encodeURIComponent(id)}`;
    return verdicts.map((each) => this.verdictButton(path, each, each === verdict));
  }

  silenceButton(match) {
    return button("Silence…", () => {
      this.form.reset();
      this.form.elements.match.value = match;
      this.form.querySelector(".trouble").hidden = true;
      byId("silence").showModal();
    }, { value: match });
  }

  // Under a stream's sentence: the answers to its open incident, or else to one that is over.
  showFor(name, incident) {
    const teaching = incident?.type === "alarm" ? ["expected", "real"] : [];
    // The other verdicts acknowledge too, so they leave this button nothing to do.
    const taught = incident?.acknowledged && teaching.includes(incident.verdict);
    const verdicts = [...(incident?.open && !taught ? ["acknowledged"] : []), ...teaching];
    const over = teaching.length && !incident.open;
    fill(byId("answers"), [
      ...(over ? [span("hint", `The incident of ${panel.clock.label(incident.opened)} was:`)] : []),
      ...(incident ? this.incidentButtons(incident, verdicts) : []),
      this.silenceButton(name),
      ...(incident?.open && incident.silenced ? [badge("", "silenced")] : []),
    ]);
  }

  showSilences(silences, now) {
    byId("silences").hidden = !silences.length;
    fill(byId("silences").querySelector("ul"), silences.map(({ id, match, until, comment }) => element("li", {},
      span("name", match),
      button("End", () => this.attempt("DELETE", `api/silences/${encodeURIComponent(id)}`), { value: id }),
      span("hint", [`${roughly(Math.max(0, until - now))} left`, comment].filter(Boolean).join(" · ")),
    )));
  }
}
