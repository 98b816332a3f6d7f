// Starting a solve from a problem document, such as one that the command line has used.

import { send, url } from "../core/api.js";
import { session } from "../core/session.js";
import { fileField, filesField } from "../forms/fields.js";
import { FieldError, form } from "../forms/form.js";
import { card, pageHead } from "../parts/layout.js";
import { needsFullKey } from "../parts/states.js";
import { kindTabs } from "./new-job.js";

export function documentJobPage({ query, signal }) {
  if (!session.mayWrite) return needsFullKey("start a job");
  const problem = fileField("document", "Problem document", {
    required: true,
    hint: "JSON, as cellcache solve takes it.",
  });
  const tables = filesField("file", "The files that it names", {
    hint: "Choose them all at once. None are needed where its tables are written out.",
  });

  async function submit(showStatus) {
    const body = new FormData();
    body.append(problem.name, problem.value());
    for (const file of tables.value()) body.append(tables.name, file);
    showStatus("Sending and checking the problem…");
    const job = await send("POST", "v1/jobs", body).catch((error) => {
      if (error.status !== 422) throw error;
      const isInTable = tables.value().some(({ name }) => error.place?.startsWith(name));
      throw new FieldError(isInTable ? tables : problem, error.message);
    });
    if (!signal.aborted) location.hash = url`#/jobs/${job.id}`;
  }
  const body = card(null, problem.node, tables.node);
  return [
    pageHead("New job", "Solve a problem document as it is. Its network is not stored by name."),
    kindTabs("document", query),
    form({ fields: [problem, tables], body, verb: "Start the job", submit }),
  ];
}
