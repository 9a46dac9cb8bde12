// The published types. They import nothing, so that no inner change can alter them.

export type Mode = 'provisioned' | 'self-contained' | 'introspected';

/** An OCM server that this Protocol Server is paired with. */
export interface OcmServer {
  /** Its origin: HTTPS, or HTTP on loopback. */
  readonly url: string;
  readonly modes: readonly Mode[];
  /** By default `/ocm/introspect` on its origin. */
  readonly introspectionEndPoint?: string;
}

/** One entry of a share's `protocol` object. Members that are not named here are passed on as they came. */
export interface ProtocolEntry {
  readonly uri?: string;
  readonly permissions: readonly string[];
  /** What is shared, in the words of whoever made the share. Confine it before using it as a path. */
  readonly resource?: string;
  readonly [member: string]: unknown;
}

export interface ShareId {
  /** The origin of the paired OCM server. */
  readonly ocmServer: string;
  readonly providerId: string;
}

/** A share, whichever way it reached us. It is plain JSON. */
export interface Share extends ShareId {
  /** The owner's user id at `ocmServer`. Any text: it may hold `/` or `..`. */
  readonly owner: string;
  /** The recipient's OCM address. */
  readonly shareWith: string;
  readonly resourceType: string;
  readonly name?: string;
  readonly shareType?: string;
  /** Seconds since the epoch. */
  readonly expiration?: number;
  readonly protocol: Readonly<Record<string, ProtocolEntry>>;
}

/** What a credential opens. */
export interface Grant {
  readonly share: Share;
  /** The share's entry for the protocol that was asked about. */
  readonly entry: ProtocolEntry;
  /** Do not rely on the grant from this instant on. */
  readonly expiresAt: Date;
}

/** What the form that opens a web app gives. */
export interface WebAppGrant extends Grant {
  /** Keep it for the session, and `verify` it on each request. It also opens the share's `webdav` entry. */
  readonly accessToken: string;
  /** Where the browser can get a new token. It comes from the browser, and is checked only for being an HTTPS URL. */
  readonly expiredSessionRedirectUri?: string;
}

/** Keeps the Share Records. A `Map` fits. Each call may return a promise, and should once its change is durable. */
export interface RecordStore {
  get(key: string): Share | null | undefined | Promise<Share | null | undefined>;
  set(key: string, record: Share): unknown;
  delete(key: string): unknown;
}

export interface ProvisionAnswer {
  /** What was allocated for the share, such as `{ webapp: { uri } }`. */
  readonly protocol?: Readonly<Record<string, object>>;
}

export interface ProtocolServerOptions {
  /** The origin under which OCM servers reach this one. Signatures are checked against it, never against `Host`. */
  readonly publicUrl: string;
  readonly ocmServers: readonly OcmServer[];
  /** The path of the Integration API; by default `/ocm-ip`. */
  readonly integrationPath?: string;
  /** Needed for provisioned mode. */
  readonly store?: RecordStore;
  /** A private key in PEM, as from `generateSigningKey`. Needed for introspected mode. */
  readonly signingKey?: string;
  /** Runs before a record is stored or replaced. Throw a `Refusal` to turn the share down. */
  // biome-ignore lint/suspicious/noConfusingVoidType: a hook that only checks has no return statement
  readonly onProvision?: (share: Share, previous?: Share) => ProvisionAnswer | void | Promise<ProvisionAnswer | void>;
  /** Runs after the record is deleted, also if there was none. If it throws, the OCM server will call again. */
  readonly onRevoke?: (share: ShareId) => unknown;
  /** Hears the cause of each 503, which callers are not told. By default `console.error`. */
  readonly onError?: (error: unknown) => void;
  readonly clock?: () => Date;
}

/** What the operator of an OCM server needs for the pairing. */
export interface PairingFields {
  readonly integrationApi: string;
  readonly domain: string;
  readonly jwksUri: string;
}

export interface ProtocolServer {
  readonly pairing: PairingFields;
  /** Answers the Integration API and the key set. Gives nothing for any other path, and leaves that request unread. */
  handle(request: Request): Promise<Response | undefined>;
  /** Judges the request's `Authorization` header, or throws a `Refusal`. */
  authorize(request: Request, protocol: string): Promise<Grant>;
  /** The same for a bare token or secret. `beforeIntrospection` runs before a call to the OCM server, and may throw a `Refusal`. */
  verify(credential: string | undefined, protocol: string, options?: { beforeIntrospection?(): void }): Promise<Grant>;
  /** Judges the form that a browser posts to a share's `webapp.uri`, or throws a `Refusal`. */
  authorizeForm(request: Request): Promise<WebAppGrant>;
  /**
   * The live Share Records with this id, at most one for each OCM server. An id is no credential: this is for
   * protocols that bring their own proof, as SSH does.
   */
  records(providerId: string): Promise<Share[]>;
  /** Closes the connections to OCM servers. */
  close(): Promise<void>;
}
