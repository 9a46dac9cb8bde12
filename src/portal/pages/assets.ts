import { INERT_POLICY } from '../headers.js';
import { DEFAULT_LOGO, STYLE, STYLE_VERSION } from '../look/style.js';
import type { Visit } from '../visit.js';

export function stylesheet({ c }: Visit): Response {
  // During an upgrade, another replica's page may ask for a version that this one does not have.
  if (c.req.query('v') === STYLE_VERSION) c.header('Cache-Control', 'public, max-age=31536000, immutable');
  return c.body(STYLE, 200, { 'Content-Type': 'text/css; charset=utf-8' });
}

export function logo({ c, settings }: Visit): Response {
  return c.body(settings.logo?.bytes ?? DEFAULT_LOGO, 200, {
    'Content-Type': settings.logo?.type ?? 'image/svg+xml',
    'Content-Security-Policy': `${INERT_POLICY}; style-src 'unsafe-inline'; img-src data:`,
    'Cache-Control': 'public, max-age=3600',
  });
}
