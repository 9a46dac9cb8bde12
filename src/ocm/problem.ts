const STATUS = {
  invalid_request: 400,
  unknown_user: 400,
  unauthenticated: 401,
  forbidden: 403,
  not_found: 404,
  method_not_allowed: 405,
  timeout: 408,
  conflict: 409,
  too_large: 413,
  /** Another server, or what we know of it, says no. Trying again will not help. */
  refused: 422,
  /** Our own address guard will not make the call. */
  blocked: 422,
  too_many: 429,
  internal: 500,
  unsupported: 501,
  /** Another server is down, busy or talks nonsense. Trying again may help. */
  unreachable: 502,
  unavailable: 503,
  /** Another server let a transfer stand still. */
  silent: 504,
  // RFC 6749 codes that only the token endpoint uses.
  invalid_grant: 400,
  unsupported_grant_type: 400,
} as const;

export type ProblemCode = keyof typeof STATUS;

export interface ProblemFacts {
  /** Goes to the log, never to the caller. */
  cause?: unknown;
  /** Extra members of the answer. */
  members?: Record<string, unknown>;
  /** The failed call may still have had its effect. */
  mayHaveArrived?: boolean;
  retryAfterSeconds?: number;
  /** The other server's status, if it answered. */
  status?: number;
  /** The other server let the time run out. */
  timedOut?: boolean;
  /** For how long trying again makes sense, if less than usual. */
  patienceSeconds?: number;
  /** What kind of fault a refused signature had. */
  signatureFault?: string;
}

/** The one error type. Its message is written for whoever made the request. */
export class Problem extends Error {
  override readonly name = 'Problem';

  constructor(
    readonly code: ProblemCode,
    message: string,
    readonly facts: ProblemFacts = {},
  ) {
    super(message, { cause: facts.cause });
  }

  get status() {
    return STATUS[this.code];
  }

  /** Whether a failed call would fail in the same way if repeated. */
  get final(): boolean {
    return this.status < 500;
  }

  /** The same problem, with the step during which it happened. */
  during(step: string): Problem {
    return new Problem(this.code, `${step}: ${this.message}`, this.facts);
  }
}

/** Keeps a `Problem`, and hides any other error behind one that tells nothing. */
export function toProblem(error: unknown): Problem {
  if (error instanceof Problem) return error;
  return new Problem('internal', 'internal error; the log has the cause under this request id', { cause: error });
}

/** The `code` of a system or driver error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function errorMessage(error: unknown): string {
  // A failed connection to a name with several addresses has no message of its own.
  if (error instanceof AggregateError && !error.message) return errorMessage(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
