import { ModelError } from '../agent/errors.js';
import type { ModelReply, ModelRequest, ModelRequestOptions } from '../agent/model.js';
import type { Connection } from './connection.js';

export async function attempt(
  target: { id: string; provider: string; name: string; api: string; connection: Connection },
  _request: ModelRequest,
  _options: ModelRequestOptions,
): Promise<ModelReply> {
  throw new ModelError(`Model "${target.id}" has no adapter.`, { retryable: false });
}
