import { shareChallenge } from '../ocm/index.js';

/** A no, with an HTTP status and a message that is fit for whoever asked. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly status: number,
    message: string,
    /** The `WWW-Authenticate` header of a 401. */
    readonly challenge = shareChallenge(undefined),
  ) {
    super(message);
  }

  toResponse(): Response {
    const headers = new Headers({ 'cache-control': 'no-store' });
    if (this.status === 401) headers.set('www-authenticate', this.challenge);
    if (this.status === 503) headers.set('retry-after', '5');
    return Response.json({ message: this.message }, { status: this.status, headers });
  }
}
