import { createRequire } from 'node:module';

export const VERSION: string = createRequire(import.meta.url)('ocm-frontdoor/package.json').version;
