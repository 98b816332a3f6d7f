// Activating and rolling back. Each succeeds only if the active policy is still the one shown.

import { get, getAll, send, url } from "../core/api.js";
import { announce, element } from "../core/dom.js";
import { shortId } from "../core/format.js";
import { session } from "../core/session.js";
import { selectField } from "../forms/fields.js";
import { button } from "../parts/buttons.js";
import { confirm } from "../parts/dialog.js";
import { describeMoves } from "../parts/lists.js";
import { sizeOf } from "./reactive.js";

export function activateButton(policy, deployment, refresh) {
  const start = () =>
    deployment.network ? activate(policy, deployment) : activateElsewhere(policy);
  const run = () => start().then(ifTried(refresh));
  return session.mayWrite && button("Activate…", run, "primary");
}

export function rollBackButton(active, refresh) {
  if (!session.mayWrite || !active?.rollback_policy_id) return null;
  return button("Roll back…", () => rollBack(active).then(ifTried(refresh)));
}

/** Refresh even after a refusal, which means that the page is out of date, but not on Cancel. */
function ifTried(refresh) {
  return (wasTried) => wasTried && refresh();
}

async function activate({ id, reactive }, { network, active }) {
  const replaced =
    active && ` in place of ${shortId(active.policy_id)}, to which you can roll back`;
  return confirm({
    title: `Activate policy ${shortId(id)}?`,
    body: [
      element("p", "The sites of ", element("strong", network), " will follow it", replaced, "."),
      await moves(id, active?.policy_id),
      reactive?.prefill_size > 0 &&
        element("p", `That is for the pinned tier. The prefill is ${sizeOf(reactive, "prefill")}.`),
    ],
    verb: "Activate",
    async action() {
      const order = { policy_id: id, if_active: active?.policy_id ?? "none" };
      await send("PUT", url`v1/networks/${network}/active`, order);
      announce("The policy is active.");
    },
  });
}

/** A policy whose network came with its job may serve a stored one that has the same sites. */
async function activateElsewhere(policy) {
  const [own, all] = await Promise.all([
    get(url`v1/policies/${policy.id}/network`),
    getAll("v1/overview"),
  ]);
  const fitting = all.filter((each) => each.mast_count === own.mast_count);
  const why = "This policy's network came with its job, and has no name for sites to ask by.";
  if (!fitting.length) throw new Error(`${why} Start a new job, which stores it under one.`);
  const choice = selectField(
    "network",
    "Network",
    fitting.map(({ network }) => [network, network]),
  );
  const isChosen = await confirm({
    title: "Which network is it for?",
    body: [element("p", `${why} Choose a stored network with the same sites.`), choice.node],
    verb: "Continue",
    action() {},
  });
  const chosen = fitting.find(({ network }) => network === choice.value());
  return isChosen && activate(policy, chosen);
}

async function rollBack({ network, policy_id: current, rollback_policy_id: earlier }) {
  return confirm({
    title: `Roll back to policy ${shortId(earlier)}?`,
    body: [
      element("p", "The sites of ", element("strong", network), " will follow it again."),
      await moves(earlier, current),
    ],
    verb: "Roll back",
    style: "danger",
    async action() {
      await send("POST", url`v1/networks/${network}/rollback`, { if_active: current });
      announce("The earlier policy is active again.");
    },
  });
}

async function moves(policyId, since) {
  try {
    return element("p", describeMoves(await get(url`v1/policies/${policyId}/moves`, { since })));
  } catch (error) {
    // Two versions of a network may have no site in common. Activation is still allowed.
    if (error.status !== 422) throw error;
    return element("p", "The two policies share no site, so every site fetches all of its files.");
  }
}
