// Polls the server for the network's state, and fills the panel beside the map.

import { endText, nodeText } from "./describe.js";
import { button, byId, fillList, html, rate, swatch } from "./elements.js";
import { listen } from "./gestures.js";
import { NetworkMap, classStyle } from "./map.js";
import { Probes } from "./probes.js";
import { drawRouter } from "./router.js";

const POLL_MS = 500;
const ROUTER_POLL_MS = 2000; // Slower, as a router may have many routes.
const MOST_LOG_LINES = 200;
const MOST_RESERVATIONS = 100;

let state = null;
let paths = [];
let pathsProblem = "";
const picked = { link: null, node: null, flow: null };
let router = { name: null, tables: null, readAt: 0 };
const map = new NetworkMap();
const may = (action) => state.actions.includes(action);
const nodeNamed = (name) => state.nodes.find((node) => node.name === name);
const probes = new Probes(map);
const ends = () => ({ from: byId("from").value, to: byId("to").value });
const namesById = () => new Map(state.nodes.map((node) => [node.router_id, node.name]));

async function ask(name, query = {}, body = undefined) {
  const family = byId("family").value;
  const response = await fetch(`api/${name}?${new URLSearchParams(family ? { ...query, family } : query)}`, {
    method: body ? "POST" : "GET",
    headers: { "X-Qospf-Token": location.hash.slice(1) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(30000),
  }).catch(() => {
    throw new Error("the connection to qospf is lost");
  });
  const data = await response.json();
  if (!response.ok) throw new Error(data.error);
  return data;
}

async function act(name, body, describe) {
  const outcome = byId("outcome");
  try {
    outcome.textContent = describe(await ask(name, {}, body));
    outcome.className = "";
  } catch (error) {
    outcome.textContent = error.message;
    outcome.className = "bad";
  }
}

function pick({ node, link }) {
  if (node !== undefined) {
    const { from, to } = ends();
    [byId("from").value, byId("to").value] = from && !to && from !== node ? [from, node] : [node, ""];
    [picked.node, paths] = [node, []];
  }
  if (link !== undefined) picked.link = link;
  draw();
}

function tip({ node, link }) {
  if (node !== undefined) return nodeText(nodeNamed(node));
  return link === undefined ? "" : state.links[link].map(endText).join("\n");
}

function pathRow(path, n) {
  const branches = new Set(path.hops.map((hop) => hop.from)).size < path.hops.length;
  const names = [...new Set(path.hops.flatMap((hop) => [hop.from, hop.to]))];
  const way = branches ? `equal-cost paths by ${names.join(", ")}` : names.join(" › ");
  return { key: path.name, text: `${path.name}: ${path.arrives ? way : "no route"}`, before: [swatch(classStyle(n))] };
}

function linkRow(end, n, all) {
  const body = { link: picked.link, node: end.node, up: !end.carrier };
  const toggle = button(end.carrier ? "Fail" : "Restore", () => act("link", body, () => ""));
  return { key: JSON.stringify(body), text: endText(end), after: may("link") && (n === 0 || all.length > 2) ? [toggle] : [] };
}

// A router knows the routers of other areas only by their IDs, so look up their names.
function pathText({ path_names: names }) {
  const nodeAt = namesById();
  return names.map((id) => nodeAt.get(id) ?? id).join(" › ");
}

function reservationRow(row) {
  const where = row.state === "up" ? pathText(row) : `${row.state}: ${row.problem}`;
  const choose = () => {
    picked.flow = picked.flow === row.id ? null : row.id;
    draw();
  };
  const release = () => act("release", { node: row.node, id: row.id }, () => `Released ${row.id}.`);
  return {
    key: `${row.id} ${picked.flow === row.id}`,
    text: `${rate(row.bandwidth_bps)} ${row.family ? "IPv6 " : ""}${row.last_port === row.port && row.port ? `to ${row.protocol} ${row.port}` : `for ${row.flow}`}: ${where}`,
    after: [button(picked.flow === row.id ? "Hide" : "Show", choose), ...(may("release") ? [button("Release", release)] : [])],
  };
}

function draw() {
  const nodeAt = namesById();
  const flow = state.reservations.find((row) => row.id === picked.flow)?.path.map((id) => nodeAt.get(id));
  map.show(state, { ...ends(), link: picked.link, flow }, paths);
  fillList("classes", pathsProblem ? [{ key: "", text: pathsProblem }] : paths.map(pathRow));
  fillList("link", (state.links[picked.link] ?? []).map(linkRow));
  fillList("reservations", state.reservations.slice(0, MOST_RESERVATIONS).map(reservationRow));
  drawRouter(nodeNamed(picked.node), router.name === picked.node ? router.tables : null, state.links);
}

function hear(events) {
  const nodeAt = namesById();
  for (const event of events) {
    if (event.kind !== "probe") {
      const time = html("time", {}, new Date(event.time * 1000).toTimeString().slice(0, 8));
      const text = html("span", { class: event.kind === "warning" ? "bad" : "" }, `${event.node}: ${event.text}`);
      byId("log").prepend(html("li", {}, time, text));
    } else if (!state.own) {
      probes.hear(event, nodeAt);
    } else if (event.data.route) {
      // A single router reports only its own hop and the probe's route, so animate that route.
      for (const [n, to] of event.data.route.slice(1).entries()) {
        probes.hear({ ...event, node: nodeAt.get(event.data.route[n]), data: { ...event.data, to } }, nodeAt);
      }
    }
  }
  while (byId("log").children.length > MOST_LOG_LINES) byId("log").lastChild.remove();
}

const options = (names) => names.map((name) => html("option", { value: name }, name));

function start() {
  document.title = byId("title").textContent = state.title;
  byId("algorithm").append(...options(state.algorithms));
  byId("family").append(...state.families.map((value) => html("option", { value }, value.replace("ip", "IP"))));
  byId("family").closest("label").hidden = state.families.length < 2;
  byId("reserve").hidden = byId("port").closest("label").hidden = !may("reserve");
  listen(map, { pick, tip });
}

function listNodes() {
  const names = ["", ...state.nodes.map((node) => node.name).sort()];
  for (const select of ["from", "to"].map(byId)) {
    if (String(names) === String([...select.options].map((option) => option.value))) continue;
    const value = select.options.length || select.id === "to" ? select.value : (state.own ?? "");
    select.replaceChildren(...options(names));
    select.value = value;
  }
}

async function readPaths() {
  const asked = ends();
  try {
    [paths, pathsProblem] = [asked.from && asked.to ? await ask("paths", asked) : [], ""];
  } catch (error) {
    [paths, pathsProblem] = [[], `No paths: ${error.message}.`];
  }
}

async function readRouter() {
  const name = picked.node;
  if (!nodeNamed(name)?.answers || (name === router.name && Date.now() - router.readAt < ROUTER_POLL_MS)) return;
  const tables = await ask("router", { node: name }).catch(() => null);
  router = { name, tables, readAt: Date.now() };
}

async function poll() {
  try {
    const first = !state;
    state = await ask("state", first ? {} : { after: state.last_event });
    if (first) start();
    listNodes();
    draw(); // The probes need the nodes' places.
    hear(state.events);
    await Promise.all([readPaths(), readRouter()]);
    const lost = state.nodes.filter((node) => node.lost).map((node) => node.name);
    const what = state.own ? "Out of reach:" : "No answer from the daemon of";
    byId("alarm").textContent = lost.length ? `${what} ${lost.slice(0, 8).join(", ")}${lost.length > 8 ? ", …" : ""}` : "";
    document.body.className = "";
    if (paths.length || pathsProblem || picked.node) draw();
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

byId("family").addEventListener("change", () => {
  // Each family has its own routes, and on a router's map its own list of links.
  [picked.link, paths, router] = [null, [], { name: null, tables: null, readAt: 0 }];
});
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
