import { z } from 'zod';
import { parseAs } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import type { Upload } from './upload.js';

type Success = 200 | 201 | 202;

interface Description {
  readonly id: string;
  readonly method: 'GET' | 'PUT' | 'POST' | 'PATCH' | 'DELETE';
  /** As in OpenAPI: `/users/{id}`. */
  readonly path: string;
  readonly summary: string;
  readonly params?: z.ZodObject;
  readonly query?: z.ZodObject;
  readonly headers?: z.ZodObject;
  readonly body?: z.ZodType;
  /** With this, the body is a file's bytes instead of JSON. */
  readonly upload?: Upload;
  readonly answer: z.ZodType;
  /** What each status of success means. By default there is only 200. */
  readonly statuses?: Partial<Record<Success, string>>;
}

type Part = 'params' | 'query' | 'headers' | 'body';
type Parsed<D extends Description> = { [P in Part]: D[P] extends z.ZodType ? z.output<D[P]> : undefined };

/** One call of the management API. The same schemas validate it, type it and describe it. */
export interface Operation extends Description {
  perform(deps: Deps, request: Record<Part, unknown>): Promise<{ status: Success; answer: unknown }>;
}

type Answer<D extends Description> = z.output<D['answer']>;

export function operation<D extends Description>(
  description: D,
  run: (deps: Deps, request: Parsed<D>) => Promise<Answer<D>>,
  /** Chooses among `statuses`. By default it is 201 if that is among them. */
  status: (answer: Answer<D>) => Success = () => (description.statuses?.[201] ? 201 : 200),
): Operation {
  return {
    ...description,
    async perform(deps, request) {
      const parse = (part: Part) => description[part] && parseAs(description[part], request[part]);
      const parsed = {
        params: parse('params'),
        query: parse('query'),
        headers: parse('headers'),
        body: parse('body'),
      } as Parsed<D>;
      const answer = await run(deps, parsed);
      return { status: status(answer), answer };
    },
  };
}

export const pageQuery = z.strictObject({
  limit: z.coerce.number('must be a number').int().min(1).max(1000).default(100),
  cursor: z.string().optional().describe('The "next" of the page before'),
});

export const forceQuery = z.strictObject({
  force: z.stringbool('must be true or false').default(false).describe('End its live shares instead of refusing'),
});

export function pageOf<Item extends z.ZodType>(item: Item) {
  return z.object({ items: z.array(item), next: z.string().nullable() });
}
