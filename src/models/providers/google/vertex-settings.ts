import { type ConnectionDefaults, firstEnvValue } from '../../connection.js';

/** Gemini and Claude on Vertex AI share these variables. */
export const VERTEX_VARIABLES: ConnectionDefaults = {
  keyVariable: 'GOOGLE_CLOUD_API_KEY',
  otherKeyVariables: ['GOOGLE_VERTEX_API_KEY'],
  urlVariable: 'GOOGLE_CLOUD_BASE_URL',
  otherUrlVariables: ['GOOGLE_VERTEX_BASE_URL'],
};

export function vertexPlace(): { project: string | undefined; location: string } {
  return {
    project: firstEnvValue('GOOGLE_CLOUD_PROJECT', 'GOOGLE_VERTEX_PROJECT'),
    location: firstEnvValue('GOOGLE_CLOUD_LOCATION', 'GOOGLE_VERTEX_LOCATION') ?? 'global',
  };
}
