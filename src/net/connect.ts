/**
 * How long a connection to one address of a host may take before Node drops it and tries the next. With Node's 250 ms,
 * a distant host whose other address is dead cannot be reached at all. This allows a slow handshake and one lost SYN,
 * and leaves time for three more addresses within a call's 10 s.
 */
export const CONNECT_ATTEMPT_MS = 2500;
