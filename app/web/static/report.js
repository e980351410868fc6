// The replay report, whose data lies in the page itself.
"use strict";

const LONG_NAME = 40;

const block = (id) => JSON.parse(byId(id).textContent);

// The reverse of `_pack` in report.py.
async function unpackArray(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const inflated = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(inflated).arrayBuffer());
  const length = planes.length / 8;
  const numbers = new Uint8Array(planes.length);
  for (let plane = 0; plane < 8; plane++) {
    for (let i = 0; i < length; i++) numbers[8 * i + plane] = planes[plane * length + i];
  }
  return new Float64Array(numbers.buffer);
}

async function unpack(item) {
  if (item === null || typeof item !== "object") return item;
  if ("packed" in item) return unpackArray(item.packed);
  for (const key of Object.keys(item)) item[key] = await unpack(item[key]);
  return item;
}

const index = block("index");
const { title, timezone, notes, streams, incidents } = index;
const byName = new Map(streams.map((entry, place) => [entry.name, Object.assign(entry, { place, kinds: [] })]));
for (const { stream, kind } of incidents) byName.get(stream).kinds.push(kind);
const labels = shortened(streams.map(({ name }) => name));
const panel = new Panel({ load, describe, timeZone: timezone });
const list = new StreamList(showList);
let loaded = {};

const chosenIncident = () => incidents.find(({ id }) => id === inAddress("incident"));
const currentName = () => chosenIncident()?.stream ?? chosenName() ?? streams[0]?.name;

function load(name) {
  if (loaded.name !== name) loaded = { name, picture: unpack(block(`stream-${byName.get(name).place}`)) };
  return loaded.picture;
}

function verdict({ kinds, progress, ends_early: early }) {
  const badges = [...tally(kinds), ...(early ? [badge("stale", `ends ${roughly(early)} early`)] : [])];
  if (progress < 1) badges.push(badge("learning", "too short to judge"));
  return span("tally", ...(badges.length ? badges : [badge("ok", "no alarms")]));
}

function describe({ status }) {
  const entry = byName.get(status.name);
  const sentence = entry.progress < 1 ? "Too short to judge: it ended during learning." : "No alarm was raised.";
  const early = entry.ends_early ? `Its samples stop ${roughly(entry.ends_early)} before the recording ends. Until then: ` : "";
  return { verdict: verdict(entry), sentence: early + sentence };
}

// Long names of one pattern, each without the stretches that all of them share.
function shortened(names) {
  const families = new Map();
  for (const name of names.filter(({ length }) => length > LONG_NAME)) {
    const parts = name.split(/([^\p{L}\p{N}_-]+)/u);
    const key = `${parts.length} ${parts[0]}`;
    if (!families.has(key)) families.set(key, []);
    families.get(key).push([name, parts]);
  }
  return new Map([...families.values()].filter((family) => family[1]).flatMap((family) => {
    const differs = family[0][1].map((part, i) => family.some(([, parts]) => parts[i] !== part));
    return family.map(([name, parts]) => {
      const kept = parts.map((part, i) => (!i || differs[i] || (differs[i - 1] && differs[i + 1]) ? part : "\0"));
      return [name, kept.join("").replace(/\0+/g, " … ").trim()];
    });
  }));
}

// As the daemon searches: case and accents do not count, and * and ? stand for any text and any character.
function fitsSearch(name, search) {
  const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
  const plain = folded(name);
  return folded(search).split(/\s+/).every((word) => {
    let from = 0;
    return word.split("*").every((piece) => {
      const pattern = Object.assign(new RegExp(piece.replace(/[$()+.[\\\]^{|}]/g, "\\$&").replaceAll("?", "."), "gsu"), { lastIndex: from });
      return pattern.test(plain) && (from = pattern.lastIndex) >= 0;
    });
  });
}

function showList() {
  const found = streams.filter(({ name }) => fitsSearch(name, list.search));
  const rows = found.slice(list.offset, list.offset + PAGE_SIZE).map((entry) => ({
    name: entry.name,
    label: labels.get(entry.name),
    verdict: verdict(entry),
    detail: count(entry.samples, "sample"),
  }));
  list.show(rows, found.length, currentName());
}

async function showStream() {
  showList();
  const [name, incident] = [currentName(), chosenIncident()];
  if (!byName.has(name)) return panel.showNothing(streams.length ? "This report has no stream of that name." : "No streams were read.");
  const stretch = inAddress("from") && { from: Number(inAddress("from")), to: Number(inAddress("to")) };
  const focus = incident ? focusOn(incident) : stretch;
  if (!focus) panel.name = null; // It starts again from the whole stream.
  await panel.show(name, focus);
  if (name === currentName()) showPostMortem(incident, panel.clock, panel.stream.status.last_time);
}

const sum = (field) => streams.reduce((total, entry) => total + entry[field], 0);

byId("title").textContent = title;
byId("totals").textContent = [
  count(streams.length, "stream"),
  count(sum("samples"), "sample"),
  count(sum("alarms"), "alarm"),
].join(" · ");
byId("side").hidden = streams.length <= 1;
byId("notes").hidden = !notes.length;
byId("notes").querySelector("summary").textContent = `${count(notes.length, "note")} on reading the input`;
fill(byId("notes").querySelector("ul"), notes.map((note) => element("li", {}, note)));
addEventListener("hashchange", () => showStream().then(() => byId("stream").scrollIntoView()));
showPast(index, labels);
showStream();
