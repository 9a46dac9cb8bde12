import type { IncomingMessage } from 'node:http';
import type { Share } from '../protocol-server/index.js';
import { isAllowed } from './dav/serve.js';
import { hasExpired, idOf } from './shared.js';

/** The WebDAV requests that are under way. A client can make one last as long as it likes, so each follows its share. */
export class Transfers {
  readonly #shares = new Map<IncomingMessage, Share>();

  add(request: IncomingMessage, share: Share): void {
    this.#shares.set(request, share);
  }

  delete(request: IncomingMessage): void {
    this.#shares.delete(request);
  }

  /** Cuts off the requests of a share that its new record does not allow; without a record, all of them. */
  review(id: string, share?: Share): void {
    for (const [request, before] of this.#shares) {
      if (idOf(before) !== id) continue;
      const permissions = share?.protocol.webdav?.permissions ?? [];
      if (share && isAllowed(request.method, permissions)) this.#shares.set(request, share);
      else request.socket.destroy();
    }
  }

  cutExpired(now: Date): void {
    for (const [request, share] of this.#shares) if (hasExpired(share, now)) request.socket.destroy();
  }
}
