// The settings of mail and webhooks. No value is quoted in a complaint, since each may hold a secret.
import { unescape as percentDecode } from 'node:querystring';
import { type MailSettings, mailboxField } from '../mail/index.js';
import { isLoopbackHost } from '../net/index.js';
import { parseWebUrl } from '../ocm/index.js';
import type { WebhookSettings } from '../webhooks/index.js';
import { secretSetting } from './data-folder.js';
import { bad, type Environment, words } from './variables.js';

const SHORTEST_KEY_BYTES = 24;

export function readMailSettings(env: Environment): MailSettings | undefined {
  const text = secretSetting(env, 'OCM_SMTP_URL');
  if (!text && env.OCM_MAIL_FROM) throw bad('OCM_SMTP_URL', 'is needed with OCM_MAIL_FROM');
  if (!text) return undefined;
  const url = URL.parse(text);
  if (!url?.hostname || !/^smtps?:$/.test(url.protocol) || url.pathname.length > 1 || url.search || url.hash) {
    throw bad('OCM_SMTP_URL', 'must look like smtp://user:password@mail.example.org:587, or start with smtps://');
  }
  const from = mailboxField.safeParse(env.OCM_MAIL_FROM).data;
  if (!from) throw bad('OCM_MAIL_FROM', 'must be the bare address that mail comes from, such as share@example.org');
  const implicit = url.protocol === 'smtps:';
  const auth = url.username ? { user: percentDecode(url.username), pass: percentDecode(url.password) } : undefined;
  const remote = auth ? 'required' : 'offered';
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port) || (implicit ? 465 : auth ? 587 : 25),
    tls: implicit ? 'implicit' : isLoopbackHost(url.hostname) ? 'none' : remote,
    auth,
    from,
  };
}

export function readWebhookSettings(env: Environment): WebhookSettings {
  const urls = (secretSetting(env, 'OCM_WEBHOOK_URL')?.match(/\S+/g) ?? []).map((text) => {
    const url = parseWebUrl(text);
    if (!url) throw bad('OCM_WEBHOOK_URL', 'must be http or https URLs without credentials, separated by spaces');
    return url.href;
  });
  const advice = 'make one with: echo "whsec_$(openssl rand -base64 32)"';
  const keys = words(secretSetting(env, 'OCM_WEBHOOK_SECRET')).map((text) => {
    const key = Buffer.from(/^whsec_([A-Za-z0-9+/]+={0,2})$/.exec(text)?.[1] ?? '', 'base64');
    if (key.length >= SHORTEST_KEY_BYTES) return key;
    throw bad('OCM_WEBHOOK_SECRET', `must be whsec_ and ${SHORTEST_KEY_BYTES} or more bytes in base64; ${advice}`);
  });
  if (urls.length > 0 && keys.length === 0)
    throw bad('OCM_WEBHOOK_SECRET', `is needed with OCM_WEBHOOK_URL; ${advice}`);
  if (urls.length === 0 && keys.length > 0) throw bad('OCM_WEBHOOK_URL', 'is needed with OCM_WEBHOOK_SECRET');
  const events = words(env.OCM_WEBHOOK_EVENTS || '*');
  if (!events.every((event) => /^(\*|[a-z]+\.(\*|[a-z-]+))$/.test(event))) {
    throw bad('OCM_WEBHOOK_EVENTS', 'must be a list such as received.*,share.accepted');
  }
  return { urls: [...new Set(urls)], keys, events };
}
