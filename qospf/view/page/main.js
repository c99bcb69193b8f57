// Asking the server for the lab's state, and the panel beside the map.

import { button, byId, html, rate, swatch } from "./elements.js";
import { CLASS_COLOURS, LabMap } from "./map.js";
import { Probes } from "./probes.js";

const POLL_MS = 500;
const MOST_LOG_LINES = 200;
const MOST_RESERVATIONS = 100;

let state = null;
let paths = [];
let pickedLink = null;
const map = new LabMap(pickNode, (link) => {
  pickedLink = link;
  draw();
});
const probes = new Probes(map);
const ends = () => ({ from: byId("from").value, to: byId("to").value });
const namesByAddress = () => new Map(state.nodes.map((node) => [node.address, node.name]));

async function ask(name, body) {
  const response = await fetch(`api/${name}`, {
    method: body ? "POST" : "GET",
    headers: { "X-Qospf-Token": location.hash.slice(1) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(30000),
  }).catch(() => {
    throw new Error("the connection to qospf lab view is lost");
  });
  const data = await response.json();
  if (!response.ok) throw new Error(data.error);
  return data;
}

async function act(name, body, describe) {
  const outcome = byId("outcome");
  try {
    outcome.textContent = describe(await ask(name, body));
    outcome.className = "";
  } catch (error) {
    outcome.textContent = error.message;
    outcome.className = "bad";
  }
}

function pickNode(name) {
  const { from, to } = ends();
  [byId("from").value, byId("to").value] = from && !to && from !== name ? [from, name] : [name, ""];
  paths = [];
  draw();
}

// A list is rebuilt only when its text changes, so that a click on its buttons is never lost.
function fillList(id, rows) {
  const list = byId(id);
  while (list.children.length > rows.length) list.lastChild.remove();
  for (const [n, { key, text, before = [], after = [] }] of rows.entries()) {
    const old = list.children[n];
    if (old?.dataset.key !== key) {
      const item = html("li", { "data-key": key }, ...before, html("span"), ...after);
      old ? old.replaceWith(item) : list.append(item);
    }
    list.children[n].querySelector("span").textContent = text;
  }
}

function pathRow(path, n) {
  const branches = new Set(path.hops.map((hop) => hop.from)).size < path.hops.length;
  const names = [...new Set(path.hops.flatMap((hop) => [hop.from, hop.to]))];
  const way = branches ? `equal-cost paths by ${names.join(", ")}` : names.join(" › ");
  const colour = CLASS_COLOURS[n % CLASS_COLOURS.length];
  return { key: path.name, text: `${path.name}: ${path.arrives ? way : "no route"}`, before: [swatch(colour, "bar")] };
}

function linkRow(end, n, all) {
  const figures = `${rate(end.capacity_bps)}, ${rate(end.reserved_bps)} reserved, sends ${rate(end.load_bps)}`;
  const body = { link: pickedLink, node: end.node, up: !end.carrier };
  const toggle = button(end.carrier ? "Fail" : "Restore", () => act("link", body, () => ""));
  return {
    key: JSON.stringify(body),
    text: `${end.node} ${end.interface}${end.area ? `, area ${end.area}` : ""}: ${end.carrier ? figures : "down"}`,
    after: n === 0 || all.length > 2 ? [toggle] : [],
  };
}

// A router knows those of other areas only by their IDs.
function pathText({ path_names: names }) {
  const nodeAt = namesByAddress();
  return names.map((id) => nodeAt.get(id) ?? id).join(" › ");
}

function reservationRow(row) {
  const where = row.state === "up" ? pathText(row) : `${row.state}: ${row.problem}`;
  const release = () => act("release", { node: row.node, id: row.id }, () => `Released ${row.id}.`);
  return {
    key: row.id,
    text: `${rate(row.bandwidth_bps)} ${row.last_port === row.port && row.port ? `to ${row.protocol} ${row.port}` : `for ${row.flow}`}: ${where}`,
    after: [button("Release", release)],
  };
}

function draw() {
  map.draw(state, { ...ends(), link: pickedLink }, paths);
  fillList("classes", paths.map(pathRow));
  fillList("link", (state.links[pickedLink] ?? []).map(linkRow));
  fillList("reservations", state.reservations.slice(0, MOST_RESERVATIONS).map(reservationRow));
}

function hear(events) {
  const nodeAt = namesByAddress();
  for (const event of events) {
    if (event.kind !== "probe") {
      const time = html("time", {}, new Date(event.time * 1000).toTimeString().slice(0, 8));
      const text = html("span", { class: event.kind === "warning" ? "bad" : "" }, `${event.node}: ${event.text}`);
      byId("log").prepend(html("li", {}, time, text));
    } else if (!event.data.refresh) {
      probes.hear(event, nodeAt);
    }
  }
  while (byId("log").children.length > MOST_LOG_LINES) byId("log").lastChild.remove();
}

function start() {
  document.title = byId("title").textContent = `qospf lab ${state.name}`;
  const options = (names) => names.map((name) => html("option", { value: name }, name));
  for (const id of ["from", "to"]) byId(id).append(...options(["", ...state.nodes.map((node) => node.name)]));
  byId("algorithm").append(...options(state.algorithms));
}

async function poll() {
  try {
    const first = !state;
    state = await ask(first ? "state" : `state?after=${state.last_event}`);
    if (first) start();
    hear(state.events);
    const asked = ends();
    paths = asked.from && asked.to ? await ask(`paths?${new URLSearchParams(asked)}`) : [];
    const lost = state.nodes.filter((node) => node.lost).map((node) => node.name);
    byId("alarm").textContent = lost.length ? `No answer from the daemon of ${lost.join(", ")}` : "";
    document.body.className = "";
    draw();
  } catch (error) {
    byId("alarm").textContent = `Not live: ${error.message}`;
    document.body.className = "stale";
  }
  setTimeout(poll, POLL_MS);
}

function actOnFlow(name, describe) {
  const body = ends();
  for (const id of ["bandwidth", "port", "algorithm"]) body[id] = byId(id).value;
  if (body.from && body.to) act(name, body, describe);
  else byId("outcome").textContent = "Pick two nodes first.";
}

byId("probe").addEventListener("click", () =>
  actOnFlow("probe", ({ path, paths: [best] }) =>
    path ? `The best is ${pathText(best)}.` : `No path will do: ${best.reason}.`,
  ),
);
byId("reserve").addEventListener("click", () =>
  actOnFlow("reserve", (row) => {
    byId("port").value = row.port + 1;
    return `Reserved ${row.id}.`;
  }),
);
poll();
