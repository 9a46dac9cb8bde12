/** A no, with an HTTP status and a message that is fit for whoever asked. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }

  toResponse(): Response {
    const headers = new Headers({ 'cache-control': 'no-store' });
    if (this.status === 401) {
      // Basic too, because older peers wait to be asked before they send a secret as the user name.
      headers.set('www-authenticate', 'Basic realm="OCM share", Bearer realm="OCM share"');
    }
    if (this.status === 503) headers.set('retry-after', '5');
    return Response.json({ message: this.message }, { status: this.status, headers });
  }
}
