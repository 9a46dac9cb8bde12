import type { IncomingMessage } from 'node:http';
import { losesPermission } from '../ocm/index.js';
import type { Share } from '../protocol-server/index.js';
import { hasExpired, idOf } from './shared.js';

const permissionsOf = ({ protocol }: Share) => protocol.webdav?.permissions ?? [];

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
      if (share && !losesPermission(permissionsOf(before), permissionsOf(share), request.method ?? ''))
        this.#shares.set(request, share);
      else request.socket.destroy();
    }
  }

  cutExpired(now: Date): void {
    for (const [request, share] of this.#shares) if (hasExpired(share, now)) request.socket.destroy();
  }
}
