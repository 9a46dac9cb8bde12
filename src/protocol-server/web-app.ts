import { decodeJwt } from 'jose/jwt/decode';
import { readRequestBody } from '../net/index.js';
import { Problem, parseForm } from '../ocm/index.js';
import { looksLikeJwt } from '../signatures/index.js';
import type { Deps } from './deps.js';
import { parseSecureUrl } from './paired.js';
import type { WebAppGrant } from './types.js';
import { verifyCredential } from './verify.js';

const FORM_TYPE = 'application/x-www-form-urlencoded';
/** The receiver works the end out from `expires_in`, by its own clock. */
const TTL_TOLERANCE_MS = 300_000;

const malformed = (reason: string) => new Problem('invalid_request', reason);

/** The front channel of a web app. The token counts only in the body, because URLs end up in logs and histories. */
export async function authorizeForm(deps: Deps, request: Request): Promise<WebAppGrant> {
  const form = await readForm(request);
  const accessToken = form.get('access_token');
  if (!accessToken) throw malformed('access_token is missing from the form');
  // A share's secret must never pass through a browser.
  if (!looksLikeJwt(accessToken)) throw new Problem('unauthenticated', 'access_token must be an exchanged token');
  const redirect = form.get('expired_session_redirect_uri');
  const expiredSessionRedirectUri = parseSecureUrl(redirect ?? '')?.href;
  if (redirect && !expiredSessionRedirectUri) throw malformed('expired_session_redirect_uri must be an https URL');

  const grant = await verifyCredential(deps, accessToken, 'webapp');
  const ttl = form.get('access_token_ttl');
  const agrees = Math.abs(Number(ttl) - 1000 * Number(decodeJwt(accessToken).exp)) <= TTL_TOLERANCE_MS;
  if (ttl && !agrees) throw malformed("access_token_ttl must be the token's end, in milliseconds since the epoch");
  return { ...grant, accessToken, expiredSessionRedirectUri };
}

async function readForm({ method, headers, body }: Request): Promise<Map<string, string>> {
  if (method !== 'POST' || !body || headers.get('content-type')?.split(';')[0]?.trim().toLowerCase() !== FORM_TYPE) {
    throw malformed(`a web app is opened with a POST of ${FORM_TYPE}; open the share from your own cloud`);
  }
  return parseForm(await readRequestBody(body, headers.get('content-length')));
}
