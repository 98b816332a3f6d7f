// Shows the API's schema in RapiDoc.

import "./vendor/rapidoc/rapidoc-min.js";

const schema = await (await fetch("openapi.json")).json();

// RapiDoc ignores a body's `example` and generates one that doesn't run, but it reads `examples`.
for (const operation of Object.values(schema.paths).flatMap(Object.values)) {
  const body = operation.requestBody?.content["application/json"];
  if (body?.example) body.examples = { Example: { value: body.example } };
}
document.querySelector("rapi-doc").loadSpec(schema);
