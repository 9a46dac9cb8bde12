import { z } from 'zod';
import { scopesFor } from './admission.js';
import type { Operation } from './operation.js';

const problem = z
  .looseObject({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    detail: z.string(),
    code: z.string(),
    requestId: z.string(),
  })
  .meta({ id: 'Problem', description: 'RFC 9457' });

export function openApiDocument(operations: readonly Operation[], baseUrl: string) {
  const schemas: Record<string, unknown> = {};
  /** Named schemas move to the components. Wrapping makes a named one at the top a reference too. */
  const describe = (schema: z.ZodType, io: 'input' | 'output') => {
    const text = JSON.stringify(z.toJSONSchema(z.object({ schema }), { io }));
    const { $defs, properties } = JSON.parse(text.replaceAll('"#/$defs/', '"#/components/schemas/'));
    Object.assign(schemas, $defs);
    return properties.schema;
  };
  const parameters = (place: string, object?: z.ZodObject) =>
    Object.entries(object?.shape ?? {}).map(([name, schema]) => {
      return { name, in: place, required: !schema.safeParse(undefined).success, schema: describe(schema, 'input') };
    });

  const paths: Record<string, Record<string, object>> = {};
  for (const { id, method, path, summary, params, query, headers, body, upload, answer, statuses } of operations) {
    const content = { 'application/json': { schema: describe(answer, 'output') } };
    const successes = Object.entries(statuses ?? { 200: 'Done' }).map(([status, description]) => [
      status,
      { description, content },
    ]);
    paths[path] = {
      ...paths[path],
      [method.toLowerCase()]: {
        operationId: id,
        summary,
        description: `Scopes that allow it: ${scopesFor({ method, path }).concat('admin').join(', ')}`,
        tags: [path.split('/')[1]],
        parameters: [...parameters('path', params), ...parameters('query', query), ...parameters('header', headers)],
        requestBody: body && {
          required: !body.safeParse({}).success,
          content: upload
            ? { [upload.type]: { schema: { type: 'string', description: `At most ${upload.maxBytes} bytes` } } }
            : { 'application/json': { schema: describe(body, 'input') } },
        },
        responses: {
          ...Object.fromEntries(successes),
          default: {
            description: 'A problem',
            content: { 'application/problem+json': { schema: describe(problem, 'output') } },
          },
        },
      },
    };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'ocm-frontdoor management API', version: '1' },
    servers: [{ url: baseUrl }],
    security: [{ adminToken: [] }],
    paths,
    components: { schemas, securitySchemes: { adminToken: { type: 'http', scheme: 'bearer' } } },
  };
}
