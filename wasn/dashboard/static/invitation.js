// The link with which the next browser becomes a node. Only the page of `wasn start` has one.

import { find } from "./dom.js";

export function showInvitation(invitation) {
  const aside = find("#invitation");
  aside.hidden = !invitation;
  if (!invitation || find("a", aside).getAttribute("href") === invitation.link) return;
  const { link, qr } = invitation;
  const squares = qr.flatMap((row, y) => [...row].map((module, x) => (module === "1" ? `M${x} ${y}h1v1h-1z` : "")));
  find("a", aside).setAttribute("href", link);
  find("svg", aside).setAttribute("viewBox", `0 0 ${qr.length} ${qr.length}`);
  find("path", aside).setAttribute("d", squares.join(""));
}
