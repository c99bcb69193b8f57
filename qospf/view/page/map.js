// Drawing the lab: domains, links, the classes' paths, and nodes.

import { byId, html, line, rate, svg, swatch } from "./elements.js";
import { layOut } from "./layout.js";

export const CLASS_COLOURS = ["#0a7cff", "#e5194b", "#12a150", "#9b51e0", "#00a3a3"];
const DOMAIN_COLOURS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#d62728", "#17becf"];
const MOST_LABELLED_LINKS = 30;

const between = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share });

// The line from a to b, moved to its right.
function beside(a, b, distance) {
  const scale = distance / (Math.hypot(b.x - a.x, b.y - a.y) || 1);
  return [a, b].map(({ x, y }) => ({ x: x - (b.y - a.y) * scale, y: y + (b.x - a.x) * scale }));
}

function kindOf(node) {
  if (node.kind === "qospf") return node.diffserv ? "capable" : "incapable";
  return node.kind === "host" ? "host" : "foreign";
}

export class LabMap {
  constructor(pickNode, pickLink) {
    this.places = new Map();
    byId("map").addEventListener("pointerdown", ({ target }) => {
      const { node, link } = target.closest("[data-node], [data-link]")?.dataset ?? {};
      if (node !== undefined) pickNode(node);
      if (link !== undefined) pickLink(Number(link));
    });
  }

  draw(state, picked, paths) {
    this.arrange(state);
    const capacities = state.links.flat().map((end) => Math.log(end.capacity_bps));
    const [least, most] = [Math.min(...capacities), Math.max(...capacities)];
    const widthOf = (end) => 4 + (6 * (Math.log(end.capacity_bps) - least)) / (most - least || 1);
    byId("links").replaceChildren(...state.links.flatMap((ends, n) => this.link(ends, n, widthOf, n === picked.link)));
    const labels = state.links.map((ends, n) => this.label(ends, n));
    byId("labels").replaceChildren(...labels.filter((_, n) => labels.length <= MOST_LABELLED_LINKS || n === picked.link));
    byId("paths").replaceChildren(...paths.flatMap((path, n) => this.path(path, n)));
    byId("nodes").replaceChildren(
      ...state.nodes.map((node) => this.node(node, [picked.from, picked.to].includes(node.name))),
    );
  }

  arrange(state) {
    const { width, height } = byId("map").getBoundingClientRect();
    if (this.size === `${width} ${height}`) return;
    this.size = `${width} ${height}`;
    this.places = layOut(state.nodes, state.links, width, height);
    // Each end of a link is a spoke from its node to the link's middle. Parallel links part there.
    const keys = state.links.map((ends) => JSON.stringify(ends.map((end) => end.node).sort()));
    this.middles = state.links.map((ends, n) => {
      const points = JSON.parse(keys[n]).map((name) => this.places.get(name));
      const [x, y] = ["x", "y"].map((axis) => points.reduce((sum, p) => sum + p[axis], 0) / points.length);
      const alike = (some) => some.filter((key) => key === keys[n]).length;
      return beside(points[0], { x, y }, 34 * (alike(keys.slice(0, n)) - (alike(keys) - 1) / 2))[1];
    });
    this.drawDomains(state);
  }

  drawDomains(state) {
    const domainOf = new Map(state.nodes.map((node) => [node.name, node.domain]));
    const names = [...new Set(domainOf.values())].filter(Boolean);
    const colourOf = (name) => DOMAIN_COLOURS[names.indexOf(name) % DOMAIN_COLOURS.length];
    const groups = [...state.nodes.map((node) => [node.name]), ...state.links.map((ends) => ends.map((end) => end.node))];
    const shapes = groups
      .filter((group) => group.every((name) => domainOf.get(name) && domainOf.get(name) === domainOf.get(group[0])))
      .flatMap((group) => {
        const style = { stroke: colourOf(domainOf.get(group[0])), "stroke-width": 64, "stroke-linecap": "round" };
        return group.map((name) => line(this.places.get(group[0]), this.places.get(name), style));
      });
    byId("domains").replaceChildren(...shapes);
    byId("domain-keys").replaceChildren(...names.map((name) => html("span", {}, swatch(colourOf(name)), name)));
  }

  link(ends, number, widthOf, picked) {
    const middle = this.middles[number];
    return ends.map((end) => {
      const [start, width] = [this.places.get(end.node), widthOf(end)];
      const from = between(start, middle, Math.min(0.5, 10 / Math.hypot(middle.x - start.x, middle.y - start.y)));
      const bar = (bps) => between(from, middle, Math.min(1, bps / end.capacity_bps));
      return svg(
        "g",
        { class: `link ${end.carrier ? "" : "down"} ${picked ? "picked" : ""}`, "data-link": number },
        line(start, middle, { class: "wire", "stroke-width": width }),
        line(from, bar(end.reserved_bps), { class: "reserved", "stroke-width": width }),
        line(from, bar(end.load_bps), { class: "load" }),
        line(start, middle, { class: "reach" }),
      );
    });
  }

  label(ends, number) {
    const { x, y } = this.middles[number];
    const rates = [...new Set(ends.map((end) => rate(end.capacity_bps)))].join(" / ");
    const area = ends[0].area ? `, area ${ends[0].area.replace(/^0\.0\.0\./, "")}` : "";
    return svg("text", { x, y: y + 3 }, rates + area);
  }

  path(path, number) {
    const style = { stroke: CLASS_COLOURS[number % CLASS_COLOURS.length], "data-class": path.name };
    const distance = (number % 2 ? 1 : -1) * (9 + 4 * Math.floor(number / 2));
    return path.hops.flatMap((hop) => {
      const [from, middle, to] = [this.places.get(hop.from), this.middles[hop.link], this.places.get(hop.to)];
      return [line(...beside(from, middle, distance), style), line(...beside(middle, to, distance), style)];
    });
  }

  node(node, picked) {
    const [{ x, y }, kind] = [this.places.get(node.name), kindOf(node)];
    const box = (height) => svg("rect", { class: "shape", x: -8, y: -height / 2, width: 16, height });
    const shape = kind === "foreign" ? box(16) : kind === "host" ? box(11) : svg("circle", { class: "shape", r: 9 });
    const name = node.name.length > 22 ? `${node.name.slice(0, 21)}…` : node.name;
    return svg(
      "g",
      {
        class: `node ${kind} ${picked ? "picked" : ""} ${node.lost ? "lost" : ""}`,
        transform: `translate(${x} ${y})`,
        "data-node": node.name,
      },
      shape,
      svg("text", { y: 26 }, node.lost ? `${name} (lost)` : name),
    );
  }
}
