// Shows the API's schema in the viewer.

import "./vendor/rapidoc/rapidoc-min.js";

const schema = await (await fetch("openapi.json")).json();

// The viewer passes over a body's `example`, and makes up one that doesn't run. It reads `examples`.
for (const operation of Object.values(schema.paths).flatMap(Object.values)) {
  const body = operation.requestBody?.content["application/json"];
  if (body?.example) body.examples = { Example: { value: body.example } };
}
document.querySelector("rapi-doc").loadSpec(schema);
