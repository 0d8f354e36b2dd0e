/** A route is data, from which both its checks and its part of the OpenAPI document are made. */
import { z } from 'zod';
import type { Client } from '../client/types.js';
import type { Access } from './access.js';
import type { RunStarter } from './run-starter.js';
import type { StreamSource } from './streams.js';
import type { Role } from './types.js';

type ParamsOf<Path> = Path extends `${string}{${infer Name}}${infer Rest}` ? Name | ParamsOf<Rest> : never;

/** One request that has been authenticated and parsed. */
export interface RouteContext<Params extends string = string, Query = unknown, Body = unknown> {
  readonly request: Request;
  readonly params: Record<Params, string>;
  readonly query: Query;
  readonly body: Body;
  readonly access: Access;
  readonly starts: RunStarter;
  /** It is not confined to the caller: put whatever it gives to `access`. */
  readonly client: Client;
  /** Where callers reach the server, with no slash at the end. */
  readonly baseUrl: string;
  readonly temporalUi: string | undefined;
  /** Answers with server-sent events. Throws when there are too many streams. */
  stream(source: StreamSource): Response;
  /** Waits, as one of the caller's streams. Resolves with nothing when `ms` have passed first. */
  hold<T>(ms: number, until: (signal: AbortSignal) => Promise<T>): Promise<T | undefined>;
}

export interface ResponseSpec {
  description: string;
  /** Of the body or, in a stream, of each event's data. */
  schema?: z.ZodType;
  /** JSON when left out. */
  type?: string;
}

export interface RouteDefinition<Path extends string = string, Query = unknown, Body = unknown> {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: Path;
  /** Its `operationId`. */
  id: string;
  summary: string;
  /** The least that it takes. Of a list, one will do. */
  role: Role | Role[];
  query?: z.ZodType<Query>;
  /** Request headers that it reads, each with what it means. */
  headers?: Record<string, string>;
  body?: z.ZodType<Body>;
  replies: Record<number, ResponseSpec>;
  /** Anything but a `Response` is sent as JSON, with status 200. */
  handle(call: RouteContext<ParamsOf<Path>, Query, Body>): Promise<unknown>;
}

export type AnyRoute = Omit<RouteDefinition, 'handle'> & { handle(call: RouteContext): Promise<unknown> };

export function route<const Path extends string, Query, Body>(
  definition: RouteDefinition<Path, Query, Body>,
): AnyRoute {
  return definition as AnyRoute;
}

export function ok(description: string, schema: z.ZodType): Record<number, ResponseSpec> {
  return { 200: { description, schema } };
}

/** A whole number in a query. */
export function wholeNumberParam(least: number, most: number) {
  const parse = (text: unknown) => (typeof text === 'string' && /^\d+$/.test(text) ? Number(text) : text);
  return z.preprocess(parse, z.int(`Must be a whole number from ${least} to ${most}`).min(least).max(most));
}

export const booleanParam = z.preprocess(
  (text) => (text === 'true' || text === 'false' ? text === 'true' : text),
  z.boolean('Must be true or false'),
);
