// One policy: its figures, its map, its downloads, and activating it.

import { get, getAll, url } from "../core/api.js";
import { element } from "../core/dom.js";
import { duration, shortId } from "../core/format.js";
import { labelFor, TERMINATIONS } from "../core/labels.js";
import { session } from "../core/session.js";
import {
  badge,
  downloadButton,
  jobLink,
  networkLink,
  timeAgo,
  versionName,
} from "../parts/buttons.js";
import { inputsCard } from "../parts/inputs.js";
import { card, columns, joined, pageHead } from "../parts/layout.js";
import { poll, redrawOnChange } from "../parts/live.js";
import { warningList } from "../parts/states.js";
import { activateButton, rollBackButton } from "../policy/activation.js";
import { distributionCard } from "../policy/distribution.js";
import { siteExplorer } from "../policy/explorer.js";
import { oneCarrierCard } from "../policy/one-carrier.js";
import { reactiveVerdict } from "../policy/reactive.js";
import { baselinesCard, verdict } from "../policy/summary.js";

export async function policyPage({ name: id, query, signal }) {
  const policy = await get(url`v1/policies/${id}`);
  const head = element("div.stack");
  const explorer = siteExplorer(policy, query.get("site"), signal);
  const showHead = redrawOnChange(head, (deployment) =>
    heading(policy, deployment, () => polling.refresh()),
  );
  const polling = await poll({
    signal,
    everyMs: 10_000,
    load: () => deploymentOf(policy),
    show(deployment) {
      showHead(deployment);
      explorer.showRollout(deployment);
    },
  });
  const solve = [`${duration(policy.solve_seconds)}. `, labelFor(TERMINATIONS, policy.termination)];
  // A policy's utilities are those of its pinned tier.
  const hasFigures = policy.reactive?.pinned_size !== 0;
  return [
    head,
    polling.node,
    policy.reactive ? reactiveVerdict(policy) : verdict(policy),
    explorer.node,
    warningList(policy.warnings),
    hasFigures && oneCarrierCard(policy),
    hasFigures && columns(baselinesCard(policy), distributionCard(policy, signal)),
    columns(inputsCard(policy, ["Solved in", solve]), downloads(policy)),
  ];
}

/** The stored network that the policy is for, if any, and that network's active policy. */
async function deploymentOf(policy) {
  const isItsNetwork = ({ network, active }) =>
    network === policy.network.name || active?.policy_id === policy.id;
  const { network = null, active = null } = (await getAll("v1/overview")).find(isItsNetwork) ?? {};
  return { network, active };
}

function heading(policy, deployment, refresh) {
  const isActive = deployment.active?.policy_id === policy.id;
  return pageHead(
    [`Policy ${shortId(policy.id)} `, isActive ? badge("Active", "good") : badge("Not active")],
    joined([
      policy.network.name && ["For ", versionName(policy.network, networkLink)],
      [
        policy.network.name ? "made " : "Made ",
        timeAgo(policy.created_at),
        " by job ",
        jobLink(policy.job_id),
      ],
      isActive && ["activated ", timeAgo(deployment.active.activation.created_at)],
    ]),
    isActive
      ? rollBackButton(deployment.active, refresh)
      : activateButton(policy, deployment, refresh),
  );
}

function downloads({ id, reactive }) {
  const offer = (label, route, name, purpose) =>
    element(
      "li",
      downloadButton(label, url`v1/policies/${id}` + route, name.replace(".", `-${shortId(id)}.`)),
      element("span.muted", purpose),
    );
  return card(
    "Downloads",
    element(
      "ul.downloads",
      offer(
        "Placement",
        "/placement?format=csv",
        "placement.csv",
        `What each site ${reactive ? "pins" : "loads"}. CSV.`,
      ),
      reactive &&
        offer("Prefill", "/prefill?format=csv", "prefill.csv", "What it then requests. CSV."),
      offer(
        "Probabilities",
        "/probabilities?format=csv",
        "probabilities.csv",
        "The policy itself. CSV.",
      ),
      offer("Sites", "/sites?format=csv", "sites.csv", "Each cell's utility. CSV."),
      offer("Cells", "/cells", "cells.geojson", "The map, for your GIS. GeoJSON."),
      session.mayWrite &&
        offer(
          "Users",
          "/users?format=csv",
          "users.csv",
          "Each user's utility: subscriber data. CSV.",
        ),
      offer("Summary", "", "policy.json", "The figures on this page. JSON."),
    ),
  );
}
