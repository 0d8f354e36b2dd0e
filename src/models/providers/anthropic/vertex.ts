/** Claude on Vertex AI: the Messages API at another address, with Google's credentials. */
import { ModelError, messageOf } from '../../../agent/types/errors.js';
import { fieldsOf } from '../../../agent/types/json-fields.js';
import {
  baseUrlOf,
  connectionFor,
  type ModelConnection,
  type ModelConnectionOptions,
} from '../../connection.js';
import type { Adapter } from '../../pipeline/adapter.js';
import { VERTEX_VARIABLES, vertexPlace } from '../google/vertex-settings.js';
import { adapter as anthropic } from './adapter.js';

const API_VERSION = 'vertex-2023-10-16';

export const adapter: Adapter = {
  ...anthropic,
  // The SDK builds a request for Anthropic's own API, and this `fetch` rewrites the request for Vertex AI.
  send: (body, connection, fetch) =>
    anthropic.send(body, connection, (_, init) => {
      const { model, ...fields } = body;
      // Only this header is copied. The SDK's other headers may have values from the environment that are
      // meant only for Anthropic.
      const betas = new Headers(init?.headers).get('anthropic-beta');
      const headers = new Headers({
        'content-type': 'application/json',
        authorization: `Bearer ${connection.apiKey}`,
      });
      for (const [name, value] of Object.entries(connection.headers)) headers.set(name, value);
      if (betas) headers.set('anthropic-beta', betas);
      const name = encodeURIComponent(String(model)).replace('%40', '@');
      const url = `${connection.baseUrl}/models/${name}:${body.stream ? 'streamRawPredict' : 'rawPredict'}`;
      return fetch(url, {
        ...init,
        headers,
        body: JSON.stringify({ anthropic_version: API_VERSION, ...fields }),
      });
    }),
};

export async function connectToVertex(id: string, options: ModelConnectionOptions): Promise<ModelConnection> {
  const { project, location } = vertexPlace();
  const givenUrl = baseUrlOf(VERTEX_VARIABLES, options);
  if (!givenUrl && !project)
    throw new ModelError(`Model "${id}" has no project. Set GOOGLE_CLOUD_PROJECT.`, { retryable: false });
  // The same URL variable serves Gemini, whose URL ends in another publisher.
  const baseUrl =
    givenUrl?.replace(/(\/models)?\/*$/, '').replace(/\/publishers\/google$/, '/publishers/anthropic') ??
    `https://${hostIn(location)}/v1/projects/${project}/locations/${location}/publishers/anthropic`;
  // Vertex takes no API key for Claude, so the key variables are read only for a gateway with no project.
  const apiKey = options.apiKey ?? (project ? () => defaultToken(id, project) : undefined);
  return connectionFor(id, VERTEX_VARIABLES, { ...options, baseUrl, apiKey });
}

function hostIn(location: string): string {
  if (location === 'global') return 'aiplatform.googleapis.com';
  const isMultiRegion = location === 'us' || location === 'eu';
  return isMultiRegion
    ? `aiplatform.${location}.rep.googleapis.com`
    : `${location}-aiplatform.googleapis.com`;
}

/** The import takes a variable, so a user's bundler does not require this optional peer dependency. */
const AUTH_PACKAGE = 'google-auth-library';

interface AuthPackage {
  GoogleAuth: new (options: {
    projectId: string;
    scopes: string;
  }) => { getAccessToken(): Promise<string | null | undefined> };
}

/** An access token from Google's Application Default Credentials. */
async function defaultToken(id: string, projectId: string): Promise<string | undefined> {
  const { GoogleAuth }: AuthPackage = await import(AUTH_PACKAGE).catch(() => {
    throw new ModelError(
      `Model "${id}" needs the package ${AUTH_PACKAGE}. Run: npm install ${AUTH_PACKAGE}@10`,
      {
        retryable: false,
      },
    );
  });
  const auth = new GoogleAuth({ projectId, scopes: 'https://www.googleapis.com/auth/cloud-platform' });
  try {
    return (await auth.getAccessToken()) ?? undefined;
  } catch (error) {
    // An error from a request to Google has that request's `config`, and a status once it was answered.
    const { config, status = 500 } = fieldsOf(error);
    throw new ModelError(
      `Model "${id}" got no token from Google's default credentials: ${messageOf(error)}`,
      {
        retryable: config !== undefined && (Number(status) >= 500 || status === 429),
      },
    );
  }
}
