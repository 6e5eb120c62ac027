// The link in a message names only an alert's number. This leads on to its patient or device.

import { get, path } from "../api.js";
import { evidenceLink } from "../components/alerts.js";
import { loading } from "../dom.js";

export async function alertView(_context, number) {
  location.replace(evidenceLink(await get(path`v1/alerts/${number}`)));
  return loading();
}
