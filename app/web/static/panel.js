// One stream: its story, charts and events, and what the reader has zoomed to or chosen.
"use strict";

const ENTRIES_AT_ONCE = 100;

class Panel {
  // A live page lists the newest event first, and a report the oldest.
  constructor({ timeZone, live = false }) {
    Object.assign(this, { timeZone, live, stream: null });
    const redraw = () => this.stream && this.draw();
    byId("show-all").onclick = () => this.zoomTo(null);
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
  async show(stream, verdict, focus) {
    if (stream.status.name !== this.stream?.status.name) {
      Object.assign(this, { zoom: null, chosenId: null, listed: ENTRIES_AT_ONCE });
    }
    this.stream = stream;
    this.clock = clockFor(stream.status.last_time, this.timeZone);
    if (focus) Object.assign(this, { zoom: this.around(focus.from, focus.to), chosenId: focus.event });
    stream.events.forEach((event, i) => { event.number = i + 1; });
    byId("nothing").hidden = true;
    byId("stream").hidden = false;
    byId("name").textContent = stream.status.name;
    fill(byId("verdict"), [verdict]);
    fillTerms(byId("facts"), facts(stream.status, this.clock));
    byId("feed-note").textContent = [
      "Drag to zoom, double-click to show all.",
      this.clock.caption,
      stream.thinned ? "Long stretches keep only their lowest and highest samples." : "",
      stream.mean.time[0] < stream.feed.time[0] ? "The dashed line is the average of older samples." : "",
    ].join(" ");
    await this.draw();
  }

  showNothing(reason) {
    this.stream = null;
    byId("stream").hidden = true;
    Object.assign(byId("nothing"), { hidden: false, textContent: reason });
  }

  // One sample with a wrong time, far before or after the rest, does not set the scale.
  wholeRange() {
    const { feed: { time, value }, mean, status, events } = this.stream;
    const end = Math.max(status.last_time ?? time.at(-1) ?? 0, events.at(-1)?.time ?? -Infinity);
    const lone = time.length > 3 && !Number.isFinite(value[1]) && time[2] - time[0] > end - time[2];
    const start = Math.min(time[lone ? 2 : 0] ?? end, mean.time[0] ?? end);
    return start < end ? [start, end] : [start - 1, end + 1];
  }

  // The live page keeps windows from long ago, beside which a young incident would be a sliver.
  openingRange() {
    const alarm = this.live && eventBehind(this.stream);
    const first = alarm?.incident && this.stream.events.find(({ incident }) => incident === alarm.incident);
    return (first && this.around(first.change_time ?? first.time, Infinity)) || this.wholeRange();
  }

  // A stretch of time with some room on each side, or null if none of it is at hand.
  around(start, end) {
    const [first, last] = this.wholeRange();
    if (!(end >= first && start <= last)) return null;
    const margin = Math.max((Math.min(end, last) - start) / 2, 100 * (this.stream.status.interval ?? 1));
    return [Math.max(first, start - margin), Math.min(last, end + margin)];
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
    const { status } = this.stream;
    const event = this.live ? eventBehind(this.stream) : this.chosen();
    byId("sentence").textContent = event?.summary ?? sentenceWithoutEvent(status, this.live);
    byId("said").textContent = !event ? "" : `As of ${this.clock.label(event.time)}.` +
      (this.live && status.last_time > event.time ? ` The figures below are ${roughly(status.last_time - event.time)} newer.` : "");
    fillTerms(byId("figures"), this.live ? figuresOfStatus(status) : figuresOfEvent(event));
    this.ontell?.(this.chosen());
  }

  async draw() {
    const { stream, clock } = this;
    const range = this.zoom === "all" ? this.wholeRange() : this.zoom ?? this.openingRange();
    const view = { stream, clock, range, chosen: this.chosen() };
    this.tell();
    byId("show-all").hidden = String(range) === String(this.wholeRange());
    byId("rates-card").hidden = !stream.arrival_rate.time.length && !stream.completion_rate.time.length;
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
    chart.on("plotly_doubleclick", () => this.zoomTo(null));
    chart.on("plotly_relayout", (change) => {
      const dragged = "xaxis.range[0]" in change || "xaxis.range[1]" in change;
      if (dragged) this.zoomTo(chart.layout.xaxis.range.map(this.clock.fromAxis));
    });
  }

  // Null shows all that is at hand.
  zoomTo(range) {
    this.zoom = range ?? "all";
    return this.draw();
  }

  // An alarm is shown with the whole of its incident.
  async choose(event) {
    const { events } = this.stream;
    const related = events.filter((other) => other === event || (event.incident && other.incident === event.incident));
    const open = event.incident && related.at(-1).type === "alarm";
    this.chosenId = event.id;
    this.listed = Math.max(this.listed, this.inListOrder(events).indexOf(event) + 1);
    await this.lookAt(related[0].change_time ?? related[0].time, open ? Infinity : related.at(-1).time);
  }

  async lookAt(start, end) {
    await this.zoomTo(this.around(start, end));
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
      }));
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
    const { id, number: place, type, time, cause, summary } = event;
    const kind = type === "alarm" ? severityOf(event) : type;
    const heading = span("heading", badge(kind, `${place} · ${kind}`));
    if (cause && cause !== "unknown") heading.append(element("strong", {}, spaced(cause)));
    heading.append(element("time", {}, this.clock.label(time)));
    // The row outlives a refresh, so it looks its event up again.
    const onclick = () => this.choose(this.stream.events.find((each) => each.id === id));
    return element("button", { value: id, ariaPressed: String(chosen), onclick }, heading, span("summary", summary));
  }

  withheldButton({ start, end, peak, why }) {
    const size = [known(peak) && `Up to ${rounded(peak)}`, end > start && `for ${roughly(end - start)}`];
    const heading = span("heading",
      element("strong", {}, size.filter(Boolean).join(", ")), element("time", {}, this.clock.label(start)));
    return element("button", { onclick: () => this.lookAt(start, end) }, heading, span("summary", why));
  }
}
