// A FHIR R4 server on loopback, which prints its port and ends with its standard input.
//
// Medplum's router handles the requests and transactions, and Medplum's validator checks each
// resource against HL7's definitions. Ours are the HTTP around them, the faults on demand, and the
// rule, as in HAPI, that every reference must resolve. Each first part of a path is a server of
// its own: NAME/fhir is its base, NAME/token gives OAuth tokens, and NAME/rig controls it.

import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { json, text } from "node:stream/consumers";

globalThis.WebSocket ??= class {}; // Medplum's client, unused here, expects that of Node.js 22.
const core = await import("@medplum/core");
const { readJson } = await import("@medplum/definitions");
const { FhirRouter, MemoryRepository } = await import("@medplum/fhir-router");

for (const part of ["types", "resources"]) {
  core.indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${part}.json`));
}
core.indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));

const referencesIn = (resource) => [...JSON.stringify(resource).matchAll(/"reference":"([^"]*)"/g)].map((m) => m[1]);

class CheckingRepository extends MemoryRepository {
  held = new Map();
  writes = [];

  async updateResource(resource, options) {
    core.validateResource(resource);
    const [url, references] = [core.getReferenceString(resource), referencesIn(resource)];
    const unknown = references.find((one) => !this.held.has(one));
    if (unknown) throw new core.OperationOutcomeError(core.badRequest(`${unknown} is not known`));
    this.held.set(url, { resource, references });
    this.writes.push(url);
    return super.updateResource(resource, options);
  }

  async deleteResource(kind, id) {
    const url = `${kind}/${id}`;
    if ([...this.held.values()].some((one) => one.references.includes(url))) {
      throw new core.OperationOutcomeError(core.conflict(`Another resource refers to ${url}`));
    }
    await super.deleteResource(kind, id);
    this.held.delete(url);
  }
}

const router = new FhirRouter();
const servers = new Map();

/**
 * `rig.status` is answered in place of the work, or after it with `rig.anyway`.
 * `rig.searches` may be `refused` or `unfiltered`.
 */
async function fhir({ repository, rig }, request, url) {
  if (url.startsWith("metadata")) return [200, { resourceType: "CapabilityStatement", fhirVersion: "4.0.1" }];
  if (rig.authorization && request.headers.authorization !== rig.authorization) return [401, core.unauthorized];
  const failure = rig.status && [rig.status, core.badRequest(rig.diagnostics ?? "A fault on demand")];
  if (failure && !rig.anyway) return failure;
  if (request.method === "GET" && rig.searches === "refused") return [403, core.forbidden];
  const address = rig.searches === "unfiltered" ? url.split("?")[0] : url;
  const body = request.method === "GET" ? undefined : await json(request);
  const config = { transactions: rig.transactions ?? true };
  const asked = { method: request.method, url: address, pathname: "", body, params: {}, query: {}, config };
  const [outcome, resource] = await router.handleRequest(asked, repository);
  return failure || [core.getStatus(outcome), resource ?? outcome];
}

async function token({ rig }, request) {
  const form = new URLSearchParams(await text(request));
  if (request.headers.authorization !== rig.client || form.get("grant_type") !== "client_credentials") {
    return [401, { error: "invalid_client" }];
  }
  const access_token = randomUUID();
  Object.assign(rig, { authorization: `Bearer ${access_token}`, scopes: [...(rig.scopes ?? []), form.get("scope")] });
  return [200, { access_token, token_type: "Bearer", expires_in: 3600 }];
}

async function control({ repository, rig }, request) {
  Object.assign(rig, await json(request));
  const held = Object.fromEntries([...repository.held].map(([url, one]) => [url, one.resource]));
  return [200, { ...rig, held, writes: repository.writes }];
}

const listener = createServer(async (request, response) => {
  const [, name, part, ...rest] = request.url.split("/");
  if (!servers.has(name)) servers.set(name, { repository: new CheckingRepository(), rig: {} });
  const handle = { fhir, token, rig: control }[part] ?? (() => [404, core.notFound]);
  const [status, body] = await handle(servers.get(name), request, rest.join("/"));
  response.writeHead(status, { "Content-Type": "application/fhir+json" }).end(JSON.stringify(body));
});
listener.listen(0, "127.0.0.1", () => console.log(listener.address().port));
process.stdin.on("end", () => process.exit()).resume();
