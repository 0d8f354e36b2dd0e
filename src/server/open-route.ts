/**
 * An open route is called by a party that has none of the server's credentials, such as Slack or a user's browser. It must
 * prove by itself who is calling, with a signature or a secret in the request. It is not part of the OpenAPI document.
 */
import type { Client } from '../client/types.js';
import type { Access } from './access.js';
import type { HttpError } from './http-error.js';
import type { Caller, Channel } from './types.js';

/** What every `Channel` is. */
export interface ChannelWithRoutes extends Channel {
  readonly routes: readonly OpenRoute[];
}

export interface OpenRoute {
  method: 'GET' | 'POST';
  /** A path under the handler's base path, with `{name}` for each parameter. */
  path: string;
  handle(ctx: OpenRouteContext): Promise<Response>;
}

export interface OpenRouteContext {
  readonly request: Request;
  readonly params: Record<string, string>;
  /** The client can see every run. */
  readonly client: Client;
  /** The URL at which callers reach the server, with no slash at the end. */
  readonly baseUrl: string;
  /** Holds a caller whom the route has identified to their roles, their tenant and `authorize`. */
  accessFor(caller: Caller): Access;
  /** Converts an error to what a caller may be told. Details that are hidden from callers go to `onError`. */
  toHttpError(error: unknown): HttpError;
  /** Returns the caller, if the request has credentials that the server accepts, such as a session cookie. */
  identify(): Promise<Caller | undefined>;
}
