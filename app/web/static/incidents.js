// What the live page opens on: the open incidents, in groups and worst first, or that all is well.
// Under them are those that have ended.
"use strict";

const MOST_INCIDENTS = 1000;
const FIRST_GROUPS = 5;
const FIRST_MEMBERS = 5;
const FIRST_ENDED = 6;
const SHIFT_MS = 600; // For which cards take no click, after they have moved under the pointer.

const isAnswered = ({ acknowledged, silenced }) => acknowledged || silenced;
const worstKind = (members) => members.map(kindOf).reduce((worst, kind) => (SEVERITIES.indexOf(kind) > SEVERITIES.indexOf(worst) ? kind : worst));

function size({ type, length, usual }) {
  if (type !== "alarm" || !known(length)) return "";
  const times = usual >= 1 && length >= 2 * usual ? `, ${rounded(Math.round(length / usual))}× usual` : "";
  return rounded(length) + times;
}

// "All is well" is said only when the daemon could know better.
function calmHeadline({ not_ready, states, parts }) {
  const total = Object.values(states).reduce((sum, streams) => sum + streams, 0);
  const troubled = states.alarm + states.stale + states.stuck;
  if (not_ready) return ["warning", "Not watching", ""];
  if (!total) return ["learning", "Waiting for samples", "A stream appears with its first."];
  if (troubled) return ["warning", `${count(troubled, "stream")} in trouble`, "See the list below."];
  if (parts.some(({ kind, problem }) => kind === "source" && problem)) {
    return ["warning", "No open incidents", "But a source is down, so some may go unseen."];
  }
  if (states.learning === total) return ["learning", "Still learning", "No open incidents."];
  const learning = states.learning ? ` ${number(states.learning)} still learning.` : "";
  return ["ok", "All is well", `No open incidents on ${count(total, "stream")}.${learning}`];
}

class IncidentList {
  constructor(answers) {
    Object.assign(this, { answers, groupsShown: FIRST_GROUPS, endedShown: FIRST_ENDED, unfolded: new Set() });
  }

  // `incidents` are the worst of `total`, and `current` is the name of the stream that is shown.
  show(incidents, total, overview, current) {
    this.redraw = () => this.show(incidents, total, overview, current);
    this.current = current;
    const unanswered = incidents.filter((incident) => !isAnswered(incident)).length;
    const [tone, title, remark] = !total ? calmHeadline(overview) : [
      worstKind(incidents),
      count(total, "open incident"),
      total > incidents.length ? `These are the worst ${number(incidents.length)}.` :
        unanswered ? `${number(unanswered)} not yet acknowledged.` : "All acknowledged or silenced.",
    ];
    byId("now").hidden = false;
    byId("headline").className = tone;
    fill(byId("headline"), [element("h2", {}, title), element("p", {}, remark)]);
    byId("back").textContent = `← ${total ? title : "All streams"}`;

    this.groups = new Map();
    for (const incident of incidents) {
      if (!this.groups.has(incident.group)) this.groups.set(incident.group, []);
      this.groups.get(incident.group).push(incident);
    }
    // Those that nobody has answered come first, so that a new one is always in sight.
    const shown = [...this.groups.values()].sort((one, other) => one.every(isAnswered) - other.every(isAnswered))
      .slice(0, this.groupsShown);
    const cards = shown.map((members) => element(
      "li", { className: worstKind(members) }, ...(members[1] ? this.group(members) : this.lone(members[0]))));
    const left = this.groups.size - cards.length;
    const more = button(`Show more of the other ${number(left)}`, () => { this.groupsShown *= 10; this.redraw(); }, { value: "more" });
    this.guardAgainstShift(shown.map(([{ group }]) => group));
    fill(byId("incidents"), left ? [...cards, element("li", {}, more)] : cards);
  }

  // A click that was meant for one card must not answer the one that has just taken its place.
  guardAgainstShift(order) {
    const list = byId("incidents");
    if (list.matches(":hover") && this.order?.some((group, i) => group !== order[i])) {
      list.classList.add("shifting");
      setTimeout(() => list.classList.remove("shifting"), SHIFT_MS);
    }
    this.order = order;
  }

  // The latest `incidents` of `total`. `onmore` should ask for `endedShown` of them.
  showEnded(incidents, total, onmore) {
    const rows = incidents.map((incident) => {
      const { id, stream, since, ended, updated, verdict, notified } = incident;
      const detail = [
        clockFor(since).label(since).replace(/(\d\d:\d\d):\d\d$/, "$1"),
        roughly(Math.max(0, (ended ?? updated) - since)),
        causeOf(incident), verdict, !notified && "silenced",
      ];
      return element("li", {}, element("a", { href: linkToIncident(incident), ariaCurrent: String(id === inAddress("incident")) },
        span("name", stream), badge(kindOf(incident), kindOf(incident)), span("hint", detail.filter(Boolean).join(" · "))));
    });
    const left = this.endedShown < MOST_INCIDENTS && total - incidents.length;
    const showMore = () => { this.endedShown = Math.min(MOST_INCIDENTS, 5 * this.endedShown); onmore(); };
    if (left) rows.push(element("li", {}, button(`Show more of the other ${number(left)}`, showMore, { value: "more" })));
    byId("ended").hidden = !total;
    fill(byId("ended").querySelector("ul"), rows);
  }

  link({ stream }, ...children) {
    return element("a", { className: "heading", href: linkTo(stream), ariaCurrent: String(stream === this.current) },
      span("name", stream), ...children);
  }

  lone(incident) {
    const { stream, verdict, acknowledged, silenced } = incident;
    return [
      this.link(incident, badge(kindOf(incident), kindOf(incident))),
      element("p", {}, incident.present || dated(incident)),
      element("p", { className: "hint" }, began([incident])),
      ...chain([incident]),
      element("div", { className: "answers" },
        ...this.answers.incidentButtons(incident, [acknowledged ? verdict : "acknowledged"]),
        silenced ? badge("", "silenced") : this.answers.silenceButton(stream, () => [stream])),
    ];
  }

  group(members) {
    const [{ group }] = members;
    const shown = this.unfolded.has(group) ? members : members.slice(0, FIRST_MEMBERS);
    const toggle = () => { this.unfolded.delete(group) || this.unfolded.add(group); this.redraw(); };
    const row = (incident) => element("li", {},
      this.link(incident, span("hint", (incident.acknowledged ? "✓ " : "") + size(incident))));
    const acknowledge = this.answers.verdictButton(`api/groups/${encodeURIComponent(group)}`, titleOf(members), "acknowledged",
      members.every(({ acknowledged }) => acknowledged), " all");
    // Taking the group's answer back would also take back what its members were marked as.
    acknowledge.disabled = members.every(({ acknowledged }) => acknowledged) &&
      members.some(({ verdict }) => verdict !== "acknowledged");
    return [
      element("div", { className: "heading" },
        span("name", titleOf(members)), span("tally", ...tally(members.map(kindOf)))),
      element("p", {}, (members[0].because ? `${members[0].stream}: ` : "") + (members[0].present || dated(members[0]))),
      element("p", { className: "hint" }, began(members)),
      ...chain(members),
      element("div", { className: "answers" }, acknowledge, members.every(({ silenced }) => silenced) ?
        badge("", "silenced") : this.answers.silenceButton(group, () => [...new Set(this.groups.get(group).map(({ stream }) => stream))])),
      element("ul", { className: "members" }, ...shown.map(row)),
      ...(members.length > FIRST_MEMBERS ?
        [button(shown === members ? "Show fewer" : `Show all ${number(members.length)}`, toggle, { value: group })] : []),
    ];
  }
}

// A group leads with its culprit, which may be a broker, or have no open incident of its own.
function titleOf(members) {
  const victims = members.filter(({ because }) => because);
  if (victims.length) return `${victims[0].because}, and ${count(victims.length, "queue")} after it`;
  return `${members[0].stream} and ${number(members.length - 1)} like it`;
}

// The culprit, and an arrow to its victims. Their order among themselves is not known.
function chain(members) {
  const victims = members.filter(({ because }) => because);
  if (!victims.length) return [];
  const [{ because }] = victims;
  const link = (name, ...more) => element("a", { className: "link", href: linkTo(name) }, name, ...more);
  const fate = ({ direction }) => span("hint", { up: " flooded", down: " starved" }[direction] ?? "");
  const isStream = members.some(({ stream, type }) => stream === because && type === "alarm");
  const others = victims.length - FIRST_MEMBERS;
  return [element("div", { className: "chain" }, isStream ? link(because) : span("link", because), span("", "→"), span("victims",
    ...victims.slice(0, FIRST_MEMBERS).map((victim) => link(victim.stream, fate(victim))),
    ...(others > 0 ? [span("hint", `and ${number(others)} more`)] : [])))];
}

// A sentence such as "No sample for 1m" is as old as its event, which may be days.
function dated({ summary, updated, since }) {
  const { label } = clockFor(since);
  const [day, time] = label(updated).split(" ");
  return `At ${label(since).startsWith(`${day} `) && time.includes(":") ? time : label(updated)}: ${summary}`;
}

function began(incidents) {
  const since = Math.min(...incidents.map((incident) => incident.since));
  return [`Since ${clockFor(since).label(since)}`, causeOf(incidents[0])].filter(Boolean).join(" · ");
}
