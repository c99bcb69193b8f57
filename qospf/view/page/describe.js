// Nodes and links in words, for tooltips and for the panel.

import { percent, rate } from "./elements.js";

const KINDS = {
  capable: "qospf router with DiffServ",
  incapable: "qospf router without DiffServ",
  foreign: "plain OSPF router",
  host: "host",
};
const LEAST_LOSS = 0.001;

export const isDropping = (end) => end.carrier && end.loss >= LEAST_LOSS;

export const utilisation = (end) => (end.load_bps === null || !end.capacity_bps ? null : end.load_bps / end.capacity_bps);

export const nodeText = (node) =>
  [node.name, node.address !== node.name && node.address, KINDS[node.kind], node.domain, node.lost && "lost"]
    .filter(Boolean)
    .join(", ");

export function endText(end) {
  const place = [end.node, end.interface, end.address].filter(Boolean).join(" ") + (end.area ? `, area ${end.area}` : "");
  if (!end.carrier) return `${place}: down`;
  const share = utilisation(end);
  const figures = [
    end.cost !== null && `cost ${end.cost}`,
    end.capacity_bps && rate(end.capacity_bps),
    end.reserved_bps && `${rate(end.reserved_bps)} reserved`,
    end.load_bps === null ? "load not advertised" : `sends ${rate(end.load_bps)}${share === null ? "" : ` (${percent(share)})`}`,
    isDropping(end) && `drops ${percent(end.loss)}`,
  ];
  return `${place}: ${figures.filter(Boolean).join(", ")}`;
}
