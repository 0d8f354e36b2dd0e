import { createRequire } from 'node:module';
import { z } from 'zod';
import { isObject, type JsonSchema } from '../agent/types/json.js';
import { PROBES } from './monitoring.js';
import { components, errorSchema } from './response-schemas.js';
import type { AnyRoute, ResponseSpec } from './route.js';

const REFS = '#/components/schemas/';

export function openApiDocument(routes: readonly AnyRoute[], url: string): object {
  const schemas: Record<string, JsonSchema> = {};

  /**
   * Converts a zod schema to JSON Schema. Named schemas are moved to the document's components, and referred
   * to.
   */
  function schemaOf(schema: z.ZodType): JsonSchema {
    const metadata = z.registry<Record<string, unknown>>();
    metadata.get = (each) => ({ ...z.globalRegistry.get(each), ...components.get(each) }) as never;
    const { $defs, ...wrapper } = z.toJSONSchema(z.object({ root: schema }), {
      io: 'input',
      unrepresentable: 'any',
      metadata,
    });
    const linked = JSON.parse(JSON.stringify({ $defs, root: wrapper.properties?.root }), (key, value) =>
      key === '$ref' && typeof value === 'string' ? value.replace('#/$defs/', REFS) : value,
    );
    Object.assign(schemas, linked.$defs);
    return linked.root;
  }

  const toResponse = ({ description, schema, type = 'application/json' }: ResponseSpec) => ({
    description,
    ...((schema || type !== 'application/json') && {
      content: { [type]: { schema: schema ? schemaOf(schema) : {} } },
    }),
  });

  const toResponses = (specs: Record<string, ResponseSpec>) =>
    Object.fromEntries(Object.entries(specs).map(([status, spec]) => [status, toResponse(spec)]));

  function parametersOf({ path, query, headers = {} }: AnyRoute): object[] {
    const text = { type: 'string' };
    const { properties = {}, required = [] } = (query ? schemaOf(query) : {}) as {
      properties?: Record<string, JsonSchema>;
      required?: string[];
    };
    return [
      ...[...path.matchAll(/\{(\w+)}/g)].map(([, name]) => ({
        name,
        in: 'path',
        required: true,
        schema: text,
      })),
      ...Object.entries(properties).map(([name, { description, ...schema }]) => ({
        name,
        in: 'query',
        required: required.includes(name),
        description,
        schema,
      })),
      ...Object.entries(headers).map(([name, description]) => ({
        name,
        in: 'header',
        description,
        schema: text,
      })),
    ];
  }

  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const { method, path, id, summary, role, body, responses } = route;
    const roles = [role].flat();
    const errorResponse = { description: 'The request is refused.', schema: errorSchema };
    paths[path] = {
      ...paths[path],
      [method.toLowerCase()]: {
        operationId: id,
        summary,
        description: `Needs the role ${roles.join(' or ')}.`,
        'x-roles': roles,
        parameters: parametersOf(route),
        ...(body && {
          requestBody: {
            required: !isObject(body.safeParse({}).data),
            content: { 'application/json': { schema: schemaOf(body) } },
          },
        }),
        responses: toResponses({ ...responses, default: errorResponse }),
      },
    };
  }
  for (const [path, { id, summary, responses }] of Object.entries(PROBES))
    paths[path] = { get: { operationId: id, summary, security: [], responses: toResponses(responses) } };

  const { version } = createRequire(import.meta.url)('../../package.json');
  return {
    openapi: '3.1.0',
    info: { title: 'Perdure', version },
    servers: [{ url }],
    security: [{ token: [] }],
    paths,
    components: { schemas, securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
  };
}
