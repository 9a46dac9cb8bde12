import { createHmac } from 'node:crypto';
import { z } from 'zod';
import type { Listener } from '../audit/index.js';
import { hashSecret } from '../keys/index.js';
import { succeeded, unwelcome } from '../net/index.js';
import { epochSeconds, Problem } from '../ocm/index.js';
import { type Handler, whenHopeless } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';

const KIND = 'webhook.send';

export interface WebhookSettings {
  readonly urls: readonly string[];
  /** Each signs every message, so that a receiver can change over without a gap. */
  readonly keys: readonly Buffer[];
  /** Actions such as `share.accepted`, or beginnings such as `share.*`. */
  readonly events: readonly string[];
}

const news = z.looseObject({ id: z.string(), at: z.string(), action: z.string() });

/** Destinations show in logs and job lists, and a URL's path may be a credential. */
const destinationOf = (url: string) => `webhook:${new URL(url).host}#${hashSecret(url).toString('hex', 0, 4)}`;

export function webhookListeners({ urls, events }: WebhookSettings): Listener[] {
  const wants: Listener['wants'] = ({ action }) =>
    events.some((event) => (event.endsWith('*') ? action.startsWith(event.slice(0, -1)) : action === event));
  return urls.map((url) => ({ kind: KIND, destination: destinationOf(url), wants }));
}

/** Posts deeds in the Standard Webhooks format. */
export function webhookJobs({ http, clock }: Deps, { urls, keys }: WebhookSettings): Record<typeof KIND, Handler> {
  return {
    [KIND]: {
      run: async ({ destination, payload }) => {
        const target = urls.find((url) => destinationOf(url) === destination);
        // Not final: during a change of settings, another replica may have it.
        if (!target)
          throw new Problem('unavailable', 'this webhook is not in OCM_WEBHOOK_URL', { patienceSeconds: 3600 });
        const { id, at, action, ...data } = news.parse(payload);
        const body = JSON.stringify({ type: action, timestamp: at, data });
        const timestamp = String(epochSeconds(clock()));
        const sign = (key: Buffer) => createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
        const headers = {
          'content-type': 'application/json',
          'webhook-id': id,
          'webhook-timestamp': timestamp,
          'webhook-signature': keys.map((key) => `v1,${sign(key)}`).join(' '),
        };
        const url = new URL(target);
        const answer = await http.request({ method: 'POST', url, headers, body: Buffer.from(body), trusted: true });
        if (succeeded(answer)) return;
        // A receiver that is set up wrongly can be mended, so only "gone" is taken as final.
        const { message, facts } = unwelcome({ ...answer, url: new URL(url.origin), body: Buffer.alloc(0) });
        throw new Problem(answer.status === 410 ? 'refused' : 'unreachable', `sending a webhook: ${message}`, facts);
      },
      giveUp: whenHopeless,
    },
  };
}
