// The replay report, whose data lies in the page itself.
"use strict";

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

function verdict({ alarms, progress }) {
  if (alarms) return badge("alarm", count(alarms, "alarm"));
  return progress < 1 ? badge("learning", "too short to judge") : badge("ok", "no alarms");
}

const index = block("index");
const { title, timezone, notes, streams, incidents } = index;
const panel = new Panel({ timeZone: timezone });
const list = new StreamList(showList);
const current = () => streams.find(({ name }) => name === (chosenName() ?? incidents[0]?.stream)) ?? streams[0];

function showList() {
  const words = list.search.toLowerCase().split(/\s+/);
  const found = streams.filter(({ name }) => words.every((word) => name.toLowerCase().includes(word)));
  const rows = found.slice(list.offset, list.offset + PAGE_SIZE).map((entry) => ({
    name: entry.name,
    verdict: verdict(entry),
    detail: count(entry.samples, "sample"),
  }));
  list.show(rows, found.length, current()?.name);
}

async function showStream() {
  showList();
  const entry = current();
  if (!entry) return panel.showNothing("No streams were read.");
  const stream = await unpack(block(`stream-${streams.indexOf(entry)}`));
  const focus = inAddress("from") &&
    { from: Number(inAddress("from")), to: Number(inAddress("to")), event: inAddress("event") };
  if (entry === current()) await panel.show(stream, verdict(entry), focus);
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
showPast(index);
showStream();
