// Signing in, and choosing the view.

import { offerModels } from "./check.js";
import { byId, sentence } from "./elements.js";
import { refreshLine } from "./line.js";
import { ask, setToken } from "./service.js";

const REFRESH_MILLISECONDS = 2000;
const UNAUTHORIZED = 401;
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

async function open(ifRefused) {
  try {
    const { models, verdicts_only, by_gtin } = await ask("v1/models");
    offerModels(models, by_gtin);
    views = verdicts_only ? ["check"] : ["check", "line"];
    byId("sign-in").hidden = true;
    showTrouble("");
  } catch (refusal) {
    byId("sign-in").hidden = refusal.status !== UNAUTHORIZED;
    showTrouble(refusal.status === UNAUTHORIZED ? ifRefused : refusal.message);
  }
  showView();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  open("that token is not valid");
});
addEventListener("hashchange", showView);
setInterval(() => byId("line").hidden || document.hidden || refreshLine(), REFRESH_MILLISECONDS);
open("");
