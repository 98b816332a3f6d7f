// The entry point: identifies the user, and routes the URL's fragment to a page.

import { onKeyRefused } from "./core/api.js";
import { element, fill } from "./core/dom.js";
import { forgetKey, identify, session } from "./core/session.js";
import { demandPage } from "./pages/demand.js";
import { demandsPage } from "./pages/demands.js";
import { documentJobPage } from "./pages/document-job.js";
import { jobPage } from "./pages/job.js";
import { jobsPage, studiesPage } from "./pages/jobs.js";
import { keyPage } from "./pages/key.js";
import { networkPage } from "./pages/network.js";
import { newJobPage } from "./pages/new-job.js";
import { overviewPage } from "./pages/overview.js";
import { policiesPage } from "./pages/policies.js";
import { policyPage } from "./pages/policy.js";
import { schedulePage } from "./pages/schedule.js";
import { scheduleFormPage } from "./pages/schedule-form.js";
import { schedulesPage } from "./pages/schedules.js";
import { button, linkButton } from "./parts/buttons.js";
import { emptyState, failure, loading } from "./parts/states.js";

// Maps a path's first segment to [navigation section, page, page if a name follows].
// A page is a function of { name, query, signal } that returns nodes. Leaving it aborts `signal`.
const ROUTES = new Map([
  ["", ["overview", overviewPage]],
  ["networks", ["overview", overviewPage, networkPage]],
  ["demands", ["demands", demandsPage, demandPage]],
  ["jobs", ["jobs", jobsPage, jobPage]],
  ["new", ["jobs", newJobPage, newJobPage]],
  ["new-from-document", ["jobs", documentJobPage]],
  ["policies", ["policies", policiesPage, policyPage]],
  ["schedules", ["schedules", schedulesPage, schedulePage]],
  ["schedule-form", ["schedules", scheduleFormPage, scheduleFormPage]],
  ["studies", ["studies", studiesPage, jobPage]],
]);

const main = document.getElementById("page");
let visit = new AbortController();

async function show() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  fill(main, loading());
  let nodes;
  try {
    nodes = (await identify()) ? await open(signal) : keyPage(show);
  } catch (error) {
    nodes = !signal.aborted && failure(error, show);
  }
  if (signal.aborted) return;
  fill(main, nodes);
  showIdentity();
  document.title = [main.querySelector("h1")?.textContent, "cellcache"].filter(Boolean).join(" · ");
  (main.querySelector("[autofocus]") ?? main).focus({ preventScroll: true });
}

function open(signal) {
  const [path, search] = location.hash.replace(/^#\/?/, "").split("?");
  const [first, name] = path.split("/").map(decoded);
  const [section, ...pages] = ROUTES.get(first) ?? [];
  for (const link of document.querySelectorAll("nav [data-section]")) {
    link.ariaCurrent = link.dataset.section === section ? "page" : null;
  }
  const page = pages[name ? 1 : 0] ?? unknownPage;
  return page({ name, query: new URLSearchParams(search), signal });
}

function decoded(segment) {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

function unknownPage() {
  const advice = "The address may be mistyped.";
  return emptyState("There is no such page", advice, linkButton("Go to the overview", "#/"));
}

function showIdentity() {
  const { identity, hasKey } = session;
  const scope = identity?.scope === "full" ? "" : ", read-only";
  fill(
    document.getElementById("identity"),
    identity &&
      hasKey && [element("span", identity.actor + scope), button("Forget key", signOut, "quiet")],
  );
}

function signOut() {
  forgetKey();
  show();
}

onKeyRefused(() => session.identity && signOut());
document.getElementById("skip").addEventListener("click", () => main.focus());
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  show();
});
show();
