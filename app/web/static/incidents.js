// What the live page opens on: the open incidents, in groups and worst first, or that all is well.
"use strict";

const MOST_INCIDENTS = 1000;
const FIRST_GROUPS = 5;
const FIRST_MEMBERS = 5;

const kindOf = ({ type, severity }) => (type === "alarm" ? severity : type);

// The narrowest pattern of the form START* that fits all these names.
function patternFor(names) {
  let start = Array.from(names[0]);
  while (!names.every((name) => name.startsWith(start.join("")))) start = start.slice(0, -1);
  return `${start.join("").replace(/[[*?]/g, "[$&]")}*`;
}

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
    Object.assign(this, { answers, groupsShown: FIRST_GROUPS, unfolded: new Set() });
  }

  // `incidents` are the worst of `total`, and `current` is the name of the stream that is shown.
  show(incidents, total, overview, current) {
    this.redraw = () => this.show(incidents, total, overview, current);
    this.current = current;
    const unanswered = incidents.filter(({ acknowledged, silenced }) => !acknowledged && !silenced).length;
    const [tone, title, remark] = !total ? calmHeadline(overview) : [
      kindOf(incidents[0]),
      count(total, "open incident"),
      total > incidents.length ? `These are the worst ${number(incidents.length)}.` :
        unanswered ? `${number(unanswered)} not yet acknowledged.` : "All acknowledged or silenced.",
    ];
    byId("now").hidden = false;
    byId("headline").className = tone;
    fill(byId("headline"), [element("h2", {}, title), element("p", {}, remark)]);
    byId("back").textContent = `← ${total ? title : "All streams"}`;

    const groups = new Map();
    for (const incident of incidents) {
      if (!groups.has(incident.group)) groups.set(incident.group, []);
      groups.get(incident.group).push(incident);
    }
    const cards = [...groups.values()].slice(0, this.groupsShown).map((members) => element(
      "li", { className: kindOf(members[0]) }, ...(members[1] ? this.group(members) : this.lone(members[0]))));
    const left = groups.size - cards.length;
    const showMore = () => { this.groupsShown *= 10; this.redraw(); };
    fill(byId("incidents"), left ? [...cards, element("li", {}, button(`Show more of the other ${number(left)}`, showMore))] : cards);
  }

  link({ stream }, ...children) {
    return element("a", { className: "heading", href: linkTo(stream), ariaCurrent: String(stream === this.current) },
      span("name", stream), ...children);
  }

  lone(incident) {
    const { stream, verdict, acknowledged, silenced } = incident;
    return [
      this.link(incident, badge(kindOf(incident), kindOf(incident))),
      element("p", {}, dated(incident)),
      element("p", { className: "hint" }, began([incident]), size(incident) && ` · now ${size(incident)}`),
      element("div", { className: "answers" },
        ...this.answers.incidentButtons(incident, [acknowledged ? verdict : "acknowledged"]),
        silenced ? badge("", "silenced") : this.answers.silenceButton(stream)),
    ];
  }

  group(members) {
    const [{ group }] = members;
    const shown = this.unfolded.has(group) ? members : members.slice(0, FIRST_MEMBERS);
    const toggle = () => { this.unfolded.delete(group) || this.unfolded.add(group); this.redraw(); };
    const row = (incident) => element("li", {},
      this.link(incident, span("hint", (incident.acknowledged ? "✓ " : "") + size(incident))));
    const acknowledge = this.answers.verdictButton(`api/groups/${encodeURIComponent(group)}`, "acknowledged",
      members.every(({ acknowledged }) => acknowledged), " all");
    // Taking the group's answer back would also take back what its members were marked as.
    acknowledge.disabled = members.every(({ acknowledged }) => acknowledged) &&
      members.some(({ verdict }) => verdict !== "acknowledged");
    return [
      element("div", { className: "heading" },
        span("name", `${number(members.length)} began together`), span("tally", ...tally(members.map(kindOf)))),
      element("p", {}, dated(members[0], "The worst, at")),
      element("p", { className: "hint" }, began(members)),
      element("div", { className: "answers" }, acknowledge, members.every(({ silenced }) => silenced) ?
        badge("", "silenced") : this.answers.silenceButton(patternFor(members.map(({ stream }) => stream)))),
      element("ul", { className: "members" }, ...shown.map(row)),
      ...(members.length > FIRST_MEMBERS ?
        [button(shown === members ? "Show fewer" : `Show all ${number(members.length)}`, toggle, { value: group })] : []),
    ];
  }
}

// A sentence such as "Consumers stopped 1m ago" is as old as its alarm, which may be days.
function dated({ summary, updated, since }, lead = "At") {
  const { label } = clockFor(since);
  const [day, time] = label(updated).split(" ");
  return `${lead} ${label(since).startsWith(`${day} `) && time.includes(":") ? time : label(updated)}: ${summary}`;
}

function began(incidents) {
  const since = Math.min(...incidents.map((incident) => incident.since));
  return `Since ${clockFor(since).label(since)}`;
}
