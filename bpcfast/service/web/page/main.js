// Signing in, and choosing the view.

import { offerModels } from "./check.js";
import { byId, sentence } from "./elements.js";
import { refreshLine } from "./line.js";
import { ask, setToken, UNAUTHORIZED } from "./service.js";

const REFRESH_MILLISECONDS = 2000;
let views = [];

function showView() {
  const view = views.find((name) => location.hash === `#${name}`) ?? views[0];
  for (const link of byId("views").children) {
    const name = link.hash.slice(1);
    byId(name).hidden = name !== view;
    link.setAttribute("aria-current", name === view && "page");
  }
  byId("views").hidden = views.length < 2;
  if (view === "line") refreshLine();
}

function showTrouble(text) {
  byId("trouble").hidden = !text;
  byId("trouble").textContent = text && sentence(text);
}

async function open() {
  try {
    const offer = await ask("v1/models");
    offerModels(offer);
    views = offer.verdicts_only ? ["check"] : ["check", "line", "history"];
    byId("sign-in").hidden = true;
    showTrouble("");
  } catch (refusal) {
    if (refusal.status === UNAUTHORIZED) return;
    showTrouble(refusal.message);
    setTimeout(open, REFRESH_MILLISECONDS);
  }
  showView();
}

addEventListener("signed-out", ({ detail }) => {
  views = [];
  showView();
  showTrouble(detail.hadToken ? "that token is not valid, or no longer. Sign in again" : "");
  byId("sign-in").hidden = false;
  byId("token").value = "";
  byId("token").focus();
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  open();
});
addEventListener("hashchange", showView);
setInterval(() => byId("line").hidden || document.hidden || refreshLine(), REFRESH_MILLISECONDS);
open();
