/**
 * A route is declared as data. Both its request checks and its part of the OpenAPI document are made from
 * that data.
 */
import { z } from 'zod';
import type { Client } from '../client/types.js';
import type { ServerMetrics } from '../telemetry/server-metrics.js';
import type { Access } from './access.js';
import type { RunStarter } from './run-starter.js';
import type { StreamSource } from './streams.js';
import type { Role } from './types.js';

type ParamsOf<Path> = Path extends `${string}{${infer Name}}${infer Rest}` ? Name | ParamsOf<Rest> : never;

/** What a route's handler receives: one request that has been authenticated and parsed. */
export interface RouteContext<Params extends string = string, Query = unknown, Body = unknown> {
  readonly request: Request;
  readonly params: Record<Params, string>;
  readonly query: Query;
  readonly body: Body;
  readonly access: Access;
  readonly starter: RunStarter;
  /** The client can see every run. Check whatever it returns with `access` before the caller sees it. */
  readonly client: Client;
  /** The URL at which callers reach the server, with no slash at the end. */
  readonly baseUrl: string;
  readonly temporalUi: string | undefined;
  readonly metrics: ServerMetrics | undefined;
  /** Responds with server-sent events. Throws if too many streams are open. */
  stream(source: StreamSource): Response;
  /**
   * Waits for `until`, and counts as one of the caller's streams meanwhile. Resolves with undefined after
   * `ms`.
   */
  longPoll<T>(ms: number, until: (signal: AbortSignal) => Promise<T>): Promise<T | undefined>;
}

export interface ResponseSpec {
  description: string;
  /** The schema of the body or, in a stream, of each event's data. */
  schema?: z.ZodType;
  /** The media type. The default is JSON. */
  type?: string;
}

export interface RouteDefinition<Path extends string = string, Query = unknown, Body = unknown> {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: Path;
  /** The route's `operationId` in the OpenAPI document. */
  id: string;
  summary: string;
  /** The role that a caller needs. If this is a list, any one of its roles is enough. */
  role: Role | Role[];
  query?: z.ZodType<Query>;
  /** The request headers that the route reads, each with its description. */
  headers?: Record<string, string>;
  body?: z.ZodType<Body>;
  responses: Record<number, ResponseSpec>;
  /** Any result other than a `Response` is sent as JSON, with status 200. */
  handle(ctx: RouteContext<ParamsOf<Path>, Query, Body>): Promise<unknown>;
}

export type AnyRoute = Omit<RouteDefinition, 'handle'> & { handle(ctx: RouteContext): Promise<unknown> };

export function route<const Path extends string, Query, Body>(
  definition: RouteDefinition<Path, Query, Body>,
): AnyRoute {
  return definition as AnyRoute;
}

export function ok(description: string, schema: z.ZodType): Record<number, ResponseSpec> {
  return { 200: { description, schema } };
}

/** The schema of a query parameter that is a whole number. */
export function wholeNumberParam(min: number, max: number) {
  const parse = (text: unknown) => (typeof text === 'string' && /^\d+$/.test(text) ? Number(text) : text);
  return z.preprocess(parse, z.int(`Must be a whole number from ${min} to ${max}`).min(min).max(max));
}

export const booleanParam = z.preprocess(
  (text) => (text === 'true' || text === 'false' ? text === 'true' : text),
  z.boolean('Must be true or false'),
);
