// A real OpenID provider on loopback: oidc-provider, which the OpenID Foundation has certified.
//
// node openid_provider.mjs SETTINGS.json. The file is read at each sign-in, so a test can change
// people's claims. It uses the library's own development pages, which take any password.

import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import Provider from "oidc-provider";

const settings = () => JSON.parse(readFileSync(process.argv[2], "utf8"));
const { issuer, clients, tls, claims_in_id_token } = settings();

const provider = new Provider(issuer, {
  clients,
  claims: { openid: ["sub"], email: ["email"], profile: ["preferred_username", "groups", "patients"] },
  conformIdTokenClaims: !claims_in_id_token,
  pkce: { required: () => true },
  findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ ...settings().people[sub], sub }) }),
});

// Its pages would load a font from the internet.
provider.use(async (context, next) => {
  await next();
  if (typeof context.body === "string") context.body = context.body.replaceAll(/@import url\(.*?\);/g, "");
});

const files = tls && { cert: readFileSync(tls.cert), key: readFileSync(tls.key) };
const server = files ? createTlsServer(files, provider.callback()) : createServer(provider.callback());
server.listen(Number(new URL(issuer).port), "127.0.0.1", () => console.log("listening"));
process.stdin.on("end", () => process.exit()).resume(); // It ends with whoever started it.
