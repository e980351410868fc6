// One stream: its facts, charts and events, and what the reader has zoomed to or chosen.
"use strict";

const EVENTS_AT_ONCE = 100;

class Panel {
  // A live page lists the newest event first, and a report the oldest.
  constructor({ timeZone, live = false }) {
    Object.assign(this, { timeZone, live, stream: null });
    byId("show-all").onclick = () => this.zoomTo(null);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.stream && this.draw();
  }

  // Showing the same stream again, with newer data, keeps the zoom and the chosen event.
  async show(stream, verdict) {
    if (stream.status.name !== this.stream?.status.name) {
      Object.assign(this, { zoom: null, chosenId: null, listed: EVENTS_AT_ONCE });
    }
    this.stream = stream;
    this.clock = clockFor(stream.status.last_time, this.timeZone);
    stream.events.forEach((event, i) => { event.number = i + 1; });
    byId("nothing").hidden = true;
    byId("stream").hidden = false;
    byId("name").textContent = stream.status.name;
    fill(byId("verdict"), [verdict]);
    fill(byId("facts"), this.facts().map(([term, text]) =>
      element("div", {}, element("dt", {}, term), element("dd", {}, text))));
    byId("feed-note").textContent = [
      "Drag to zoom, double-click to show all.",
      this.clock.caption,
      stream.thinned ? "Away from events, only the lowest and highest samples are kept." : "",
      stream.mean.time[0] < stream.feed.time[0] ? "Older values are kept only as batch means." : "",
    ].join(" ");
    await this.draw();
  }

  showNothing(reason) {
    this.stream = null;
    byId("stream").hidden = true;
    Object.assign(byId("nothing"), { hidden: false, textContent: reason });
  }

  facts() {
    const { status } = this.stream;
    const points = status.points + status.missing;
    const needed = status.learn_points && duration(status.learn_points * status.interval);
    return [
      ["Last value", status.last_value !== null && number(status.last_value)],
      ["Last sample", status.last_time !== null && this.clock.label(status.last_time)],
      ["Samples", number(status.samples)],
      ["Spacing", status.interval ? duration(status.interval) : "not known yet"],
      ["Learning", status.progress < 1 && percent(status.progress) + (needed ? ` of ${needed}` : "")],
      ["False alarms allowed", status.false_alarm_every && `1 in ${duration(status.false_alarm_every)}`],
      ["Pattern", status.seasonal && "daily or weekly"],
      ["Missing", status.missing > 0 && `${number((100 * status.missing) / points)}% of the time`],
      ["Late or repeated", status.late > 0 && `${number(status.late)} dropped`],
      ["Far ahead in time", status.stray > 0 && `${number(status.stray)} dropped`],
    ].filter(([, text]) => text);
  }

  // One sample with a wrong time, far before or after the rest, does not set the scale.
  wholeRange() {
    const { feed: { time, value }, mean, status, events } = this.stream;
    const end = Math.max(status.last_time ?? time.at(-1) ?? 0, events.at(-1)?.time ?? -Infinity);
    const lone = time.length > 3 && !Number.isFinite(value[1]) && time[2] - time[0] > end - time[2];
    const start = Math.min(time[lone ? 2 : 0] ?? end, mean.time[0] ?? end);
    return start < end ? [start, end] : [start - 1, end + 1];
  }

  listedEvents() {
    return this.live ? this.stream.events.toReversed() : this.stream.events;
  }

  chosen() {
    const events = this.listedEvents();
    return events.find(({ id }) => id === this.chosenId) ??
      events.find(({ type, spectra }) => type === "alarm" && spectra);
  }

  async draw() {
    const { stream, clock } = this;
    const view = { stream, clock, range: this.zoom ?? this.wholeRange(), chosen: this.chosen() };
    byId("show-all").hidden = !this.zoom;
    byId("charts-card").hidden = !this.stream.wafm.time.length;
    const charts = [await drawFeed(byId("feed"), view)];
    if (!byId("charts-card").hidden) charts.push(await drawStatistics(byId("charts"), view));
    for (const chart of charts) this.listenTo(chart);
    await this.drawEvents();
  }

  listenTo(chart) {
    if (chart.dataset.heard) return;
    chart.dataset.heard = "yes";
    chart.on("plotly_click", ({ points, event }) => {
      const flag = points.find((point) => point.customdata);
      const onTop = event.clientY - chart.getBoundingClientRect().top < 2 * FLAG_SIZE;
      if (flag && onTop) this.choose(this.stream.events[flag.customdata - 1].id);
    });
    chart.on("plotly_doubleclick", () => this.zoomTo(null));
    chart.on("plotly_relayout", (change) => {
      const dragged = "xaxis.range[0]" in change || "xaxis.range[1]" in change;
      if (dragged) this.zoomTo(chart.layout.xaxis.range.map(this.clock.fromAxis));
    });
  }

  zoomTo(range) {
    this.zoom = range;
    return this.draw();
  }

  async choose(id) {
    this.chosenId = id;
    const { time, change_time: start = time } = this.stream.events.find((event) => event.id === id);
    const margin = Math.max(3 * (time - start), 100 * (this.stream.status.interval ?? 1));
    const [first, last] = this.wholeRange();
    const inSight = time >= first && start <= last;
    this.listed = Math.max(this.listed, this.listedEvents().indexOf(this.chosen()) + 1);
    await this.zoomTo(inSight ? [Math.max(first, start - margin), Math.min(last, time + margin)] : null);
    byId("events").querySelector('[aria-pressed="true"]')?.scrollIntoView({ block: "nearest" });
  }

  async drawEvents() {
    const [events, chosen] = [this.listedEvents(), this.chosen()];
    const rows = events.slice(0, this.listed).map((event) => this.eventRow(event, event === chosen));
    if (events.length > this.listed) {
      const onclick = () => { this.listed *= 2; this.drawEvents(); };
      const label = `Show more of the ${number(events.length)}`;
      rows.push(element("li", {}, element("button", { onclick }, label)));
    }
    if (!events.length) rows.push(element("li", { className: "empty" }, this.whyNoEvents()));
    fill(byId("events"), rows);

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
    if (this.stream.status.progress < 1) return "None. No alarm is raised until learning ends.";
    return this.live ? "None among the daemon's recent events." : "None.";
  }

  eventRow({ id, number: place, type, time, change_time: start, cause, summary }, chosen) {
    const heading = span("heading", badge(type, `${place} · ${type}`));
    if (cause && cause !== "unknown") heading.append(element("strong", {}, spaced(cause)));
    heading.append(element("time", {}, this.clock.label(time)));
    const button = element("button", { value: id, ariaPressed: String(chosen) }, heading, span("summary", summary));
    button.onclick = () => this.choose(id);
    if (start < time) {
      button.append(span("hint", `Began ${duration(time - start)} earlier, at ${this.clock.label(start)}.`));
    }
    return element("li", {}, button);
  }
}
