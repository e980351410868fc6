// The list of streams: searched, one page at a time. The chosen stream is part of the address.
"use strict";

const PAGE_SIZE = 50;

const linkTo = (name, details) => `#${new URLSearchParams({ stream: name, ...details })}`;
const linkToIncident = ({ stream, id }) => linkTo(stream, { incident: id });
const inAddress = (key) => new URLSearchParams(location.hash.slice(1)).get(key);

// Following a link to where one already is shows that place again.
function goTo(link) {
  if (location.hash === link) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = link;
}

const chosenName = () => inAddress("stream");

class StreamList {
  // `onchange` is called when the reader wants other rows, and should answer with `show`.
  constructor(onchange) {
    Object.assign(this, { onchange, search: "", offset: 0 });
    byId("search").oninput = (event) => {
      this.search = event.target.value;
      this.turnTo(0);
    };
    byId("previous").onclick = () => this.turnTo(Math.max(0, this.offset - PAGE_SIZE));
    byId("next").onclick = () => this.turnTo(this.offset + PAGE_SIZE);
  }

  turnTo(offset) {
    this.offset = offset;
    byId("rows").scrollTop = 0;
    this.onchange();
  }

  // Each row is {name, verdict, detail}, and may have a `label` for its name; `total` counts the rows of all pages.
  show(rows, total, current) {
    const items = rows.map(({ name, label = name, verdict, detail }) => {
      const properties = { href: linkTo(name), title: name, ariaCurrent: String(name === current) };
      return element("li", {}, element("a", properties, span("name", label), span("hint", detail), verdict));
    });
    fill(byId("rows"), items.length ? items : [element("li", { className: "empty" }, "No streams match.")]);
    const last = this.offset + rows.length;
    byId("pager").hidden = total <= PAGE_SIZE;
    byId("shown").textContent = `${number(this.offset + 1)}–${number(last)} of ${number(total)}`;
    byId("previous").disabled = this.offset === 0;
    byId("next").disabled = last >= total;
  }
}
