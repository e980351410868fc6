// One stream: its story, charts and events, and what the reader has zoomed to or chosen.
"use strict";

const ENTRIES_AT_ONCE = 100;
const SPANS = { "1h": 3600, "6h": 6 * 3600, "1d": 86400, "1w": WEEK, "1mo": 31 * 86400 };

class Panel {
  // `load(name, wish)` gives a stream's picture. The wish is {since, until}, {span} or empty. A
  // picture with no `range` of its own is the whole stream, as in a report.
  // `describe(picture)` gives its badges as `verdict`, a `sentence`, and any `more` figures.
  // A live page lists the newest event first, and a report the oldest.
  constructor({ load, describe, onerror, timeZone, live = false }) {
    Object.assign(this, { load, describe, onerror, timeZone, live, stream: null, turn: 0 });
    const redraw = () => this.stream && this.draw();
    byId("show-all").textContent = live ? "Now" : "Show all";
    byId("show-all").onclick = () => this.look({});
    byId("spans").append(...Object.entries(SPANS).map(([label, seconds]) =>
      button(label, () => this.widen(seconds), { value: seconds })));
    byId("earlier").onclick = () => this.pan(-1);
    byId("later").onclick = () => this.pan(1);
    byId("last-week").onclick = () => { this.overlaid = !this.overlaid; this.look(this.wish); };
    byId("workings").ontoggle = redraw;
    matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
    let width;
    new ResizeObserver(([{ contentRect }]) => {
      if (width !== contentRect.width) redraw();
      width = contentRect.width;
    }).observe(document.querySelector("main"));
  }

  // Showing the same stream again, with newer data, keeps the zoom and the chosen event.
  // `focus` may give a stretch of time to zoom to, as {from, to}, and the id of an `event`.
  async show(name, focus) {
    if (name !== this.name) Object.assign(this, { name, wish: {}, chosenId: null, listed: ENTRIES_AT_ONCE });
    if (focus) {
      if (name !== this.stream?.status.name) await this.fetch(); // For its spacing and its last time.
      if (name !== this.name || name !== this.stream?.status.name) return;
      Object.assign(this, { wish: this.around(focus.from, focus.to), chosenId: focus.event });
    }
    const before = this.stream;
    if (await this.fetch()) await (this.stream === before && !focus ? this.tell() : this.draw());
  }

  // Loads what is wished for, and says whether that is still what is wanted.
  async fetch() {
    const { name, wish } = this;
    const mine = ++this.turn;
    const stream = await this.load(name, wish);
    const clock = clockFor(stream.status.last_time, this.timeZone);
    const range = stream.range ?? rangeIn(stream, wish);
    const week = range[1] - clock.weekBefore(range[1]);
    const earlier = this.overlaid && await this.load(name, { since: range[0] - week, until: range[1] - week });
    // Drawing now would cancel a zoom that is being dragged.
    if (mine !== this.turn || (document.querySelector(".dragcover") && wish === this.drawnWish)) return false;
    stream.events.forEach((event, i) => { event.number = i + 1; });
    Object.assign(this, { stream, clock, range, flow: flowOf(stream), lastWeek: earlier ? shifted(earlier.feed, week) : null });
    return true;
  }

  async look(wish) {
    this.wish = wish;
    if (await this.fetch().catch(this.onerror)) await this.draw();
  }

  showNothing(reason) {
    Object.assign(this, { stream: null, name: null, turn: this.turn + 1 });
    byId("stream").hidden = true;
    Object.assign(byId("nothing"), { hidden: false, textContent: reason });
  }

  // The wish for a stretch of time. One that reaches the last sample goes on following it.
  wishFor(since, until) {
    const last = wholeRange(this.stream)[1];
    return this.live && until >= last ? { span: Math.max(1, Math.round(last - since)) } : { since, until };
  }

  // A stretch of time with some room on each side.
  around(start, end) {
    const last = wholeRange(this.stream)[1];
    const margin = Math.max((Math.min(end, last) - start) / 2, 100 * (this.stream.status.interval ?? 1));
    const first = this.stream.kept_since ?? wholeRange(this.stream)[0];
    const since = first < start ? Math.max(first, start - margin) : start - margin / 10;
    return this.wishFor(since, Math.max(start + 1, Math.min(last, end + margin)));
  }

  // A span of time about the middle of what is shown, or up to the last sample if that is in sight.
  widen(span) {
    const [since, until] = this.range;
    const last = wholeRange(this.stream)[1];
    const end = until >= last ? last : Math.min(last, (since + until + span) / 2);
    return this.look(this.wishFor(end - span, end));
  }

  pan(direction) {
    const [since, until] = this.range;
    const end = Math.min(wholeRange(this.stream)[1], until + (direction * (until - since)) / 2);
    return this.look(this.wishFor(end - (until - since), end));
  }

  inListOrder(entries) {
    return this.live ? entries.toReversed() : entries;
  }

  chosen() {
    const { events } = this.stream;
    return events.find(({ id }) => id === this.chosenId) ??
      (this.live ? events.findLast(({ type }) => type === "alarm") : worstAlarm(this.stream));
  }

  // The live page tells of the present, and a report of the chosen event.
  tell() {
    const { stream, stream: { status }, flow } = this;
    const event = this.live ? null : this.chosen();
    const { verdict, sentence, more } = this.describe(stream);
    byId("nothing").hidden = true;
    byId("stream").hidden = false;
    byId("name").textContent = status.name;
    fill(byId("verdict"), [verdict]);
    fillTerms(byId("facts"), facts(status, this.clock));
    write(byId("sentence"), event?.summary ?? sentence);
    const time = this.live ? status.last_time : event?.time;
    write(byId("said"), known(time) ? `As of ${this.clock.label(time)}.` : "");
    fillTerms(byId("figures"), this.live ? figuresOfStatus({ ...status, ...more }, flow) : figuresOfEvent(event, flow));
  }

  // What the picture leaves out, and how far back it goes.
  caption() {
    const { stream: { kept_since: kept, whole_since: whole, thinned }, clock, range } = this;
    const reach = this.lastWeek ? clock.weekBefore(range[0]) : range[0];
    return [
      !matchMedia("(pointer: coarse)").matches && "Drag to zoom, shift-drag to pan.",
      clock.caption,
      known(kept) && `Samples are kept from ${clock.label(kept)}.`,
      known(whole) && whole >= reach ? `Up to ${clock.label(whole)} only their extremes are left, for lack of room.` :
        thinned && "Long stretches show their lowest and highest samples.",
    ].filter(Boolean).join(" ");
  }

  async draw() {
    const { stream, clock, range, lastWeek, flow } = this;
    const view = { stream, clock, range, lastWeek, flow, chosen: this.chosen() };
    this.drawnWish = this.wish;
    this.tell();
    const [first, last] = wholeRange(stream);
    byId("feed-note").textContent = this.caption();
    byId("show-all").hidden = !known(this.wish.since);
    byId("earlier").disabled = range[0] <= (stream.kept_since ?? first);
    byId("later").disabled = range[1] >= last;
    byId("last-week").ariaPressed = String(Boolean(lastWeek));
    for (const each of byId("spans").children) each.ariaPressed = String(Math.abs(range[1] - range[0] - each.value) < 1);
    byId("rates-card").hidden = !stream.arrival_rate.time.length;
    byId("charts-card").hidden = !stream.wafm.time.length;
    const unfolded = byId("workings").open;
    const charts = [await drawFeed(byId("feed"), view)];
    if (!byId("rates-card").hidden) charts.push(await drawRates(byId("rates"), view));
    if (unfolded && !byId("charts-card").hidden) charts.push(await drawStatistics(byId("charts"), view));
    for (const chart of charts) this.listenTo(chart);
    if (stream !== this.stream) return;
    this.listEntries();
    if (unfolded) await this.drawSpectrum();
  }

  listenTo(chart) {
    if (chart.dataset.heard) return;
    chart.dataset.heard = "yes";
    chart.on("plotly_click", ({ points, event }) => {
      const flag = points.find((point) => point.customdata);
      const onTop = event.clientY - chart.getBoundingClientRect().top < 2 * FLAG_SIZE;
      if (flag && onTop) this.choose(this.stream.events[flag.customdata - 1]);
    });
    chart.on("plotly_doubleclick", () => this.look({}));
    chart.on("plotly_relayout", (change) => {
      const dragged = "xaxis.range[0]" in change || "xaxis.range[1]" in change;
      if (!dragged) return;
      const [since, until] = chart.layout.xaxis.range.map(this.clock.fromAxis);
      this.look({ since, until });
    });
  }

  // An event is shown with the whole of its incident, which has an address of its own.
  choose(event) {
    const { events, status: { name } } = this.stream;
    const opener = event.type === "resumed" ?
      events.findLast(({ type, time }) => ["stale", "stuck"].includes(type) && time <= event.time) : event;
    this.listed = Math.max(this.listed, this.inListOrder(events).indexOf(event) + 1);
    goTo(linkTo(name, { incident: opener?.incident ?? (opener ?? event).id, event: event.id }));
  }

  async lookAt(start, end) {
    await this.look(this.around(start, end));
    byId("feed-card").scrollIntoView({ block: "nearest" });
  }

  listEntries() {
    const { events, withheld } = this.stream;
    const chosen = this.chosen();
    const rows = this.rows(events, (event) => this.eventButton(event, event === chosen));
    fill(byId("events"), rows.length ? rows : [element("li", { className: "empty" }, this.whyNoEvents())]);
    byId("withheld-card").hidden = byId("withheld-key").hidden = !withheld.length;
    fill(byId("withheld"), this.rows(withheld, (stretch) => this.withheldButton(stretch)));
  }

  rows(entries, buttonFor) {
    const buttons = this.inListOrder(entries).slice(0, this.listed).map(buttonFor);
    if (entries.length > this.listed) {
      buttons.push(button(`Show more of the ${number(entries.length)}`, () => {
        this.listed *= 2;
        this.listEntries();
      }, { value: "more" }));
    }
    return buttons.map((each) => element("li", {}, each));
  }

  async drawSpectrum() {
    const chosen = this.chosen();
    byId("spectrum-card").hidden = chosen?.change_time === undefined;
    if (byId("spectrum-card").hidden) return;
    byId("spectrum-title").textContent = `Spectrum around event ${chosen.number}`;
    byId("spectrum").hidden = !chosen.spectra;
    byId("spectrum-note").textContent = chosen.spectra
      ? `The ${duration(chosen.spectra.span_before)} before it began and the ` +
        `${duration(chosen.spectra.span_after)} after, weighted by frequency as in waFm. ` +
        "More traffic lifts the whole curve."
      : "Too few samples are at hand on one side of this change to draw its spectrum.";
    if (chosen.spectra) await drawSpectra(byId("spectrum"), chosen.spectra);
  }

  whyNoEvents() {
    if (this.stream.status.progress < 1) return "None. It is still learning.";
    return this.live ? "None among the daemon's recent events." : "None.";
  }

  eventButton(event, chosen) {
    const { id, number: place, time, summary } = event;
    const kind = kindOf(event);
    const heading = span("heading", badge(kind, `${place} · ${kind}`));
    if (causeOf(event)) heading.append(element("strong", {}, causeOf(event)));
    heading.append(element("time", {}, this.clock.label(time)));
    // The row outlives a refresh, so it looks its event up again.
    const onclick = () => this.choose(this.stream.events.find((each) => each.id === id));
    return element("button", { value: id, ariaPressed: String(chosen), onclick }, heading, span("summary", summary));
  }

  withheldButton({ start, end, peak, why }) {
    const size = [known(peak) && `Up to ${rounded(peak)}`, end > start && `for ${roughly(end - start)}`];
    const heading = span("heading",
      element("strong", {}, size.filter(Boolean).join(", ")), element("time", {}, this.clock.label(start)));
    return element("button", { value: start, onclick: () => this.lookAt(start, end) }, heading, span("summary", why));
  }
}

// From the first sample at hand to the last. One with a wrong time, far from the rest, does not count.
function wholeRange({ feed: { time, value }, status, events }) {
  const end = Math.max(status.last_time ?? time.at(-1) ?? 0, events.at(-1)?.time ?? -Infinity);
  const lone = time.length > 3 && !Number.isFinite(value[1]) && time[2] - time[0] > end - time[2];
  const start = time[lone ? 2 : 0] ?? end;
  return start < end ? [start, end] : [end - 1, end];
}

const rangeIn = (stream, { since, until }) => (known(since) ? [since, until] : wholeRange(stream));
