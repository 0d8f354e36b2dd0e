import { planFork } from '../activities/run/fork.js';
import { type RunRequest, runRequestSchema } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { STARTED_BY, TENANT } from '../agent/types/labels.js';
import { mergeSettings } from '../agent/types/model.js';
import { encodeValue, REQUEST_DEPTH } from '../schema/encode-value.js';
import { anyValue, optionsSchema, parseOrThrow } from '../schema/options.js';
import { lastOwnStep } from '../store/records/runs.js';
import { tenantLabelOf } from '../store/records/tenant.js';
import type { RunLookup } from './run-lookup.js';
import { startOrAttach } from './start.js';
import type { ForkOptions } from './types.js';

/** The values are checked as part of the fork's request. */
const forkOptionsSchema = optionsSchema<ForkOptions>({
  id: anyValue,
  from: anyValue,
  model: anyValue,
  instructions: anyValue,
  results: anyValue,
  tools: anyValue,
  settings: anyValue,
  limits: anyValue,
  metadata: anyValue,
  requester: anyValue,
});

/** Starts a fork, and returns its id. Only the source run's record in the store is needed, not its Temporal history. */
export async function forkRun(lookup: RunLookup, runId: string, options: ForkOptions = {}): Promise<string> {
  const { store } = lookup;
  parseOrThrow(forkOptionsSchema, options, 'fork');
  const { record } = await lookup.locateRecorded(runId);
  const {
    id,
    from = Math.max(lastOwnStep(record), 1),
    model,
    instructions,
    results,
    tools,
    settings,
    limits,
    metadata,
    requester,
  } = options;
  if (record.attributes.flow && (instructions !== undefined || settings)) {
    throw new PerdureError(
      'invalid_input',
      `Run "${runId}" is a flow, and has no instructions or settings to change.`,
    );
  }
  const source = await store.read((db) => store.content.get<RunRequest>(db, record.request));
  // A fork keeps its source's requester, so it keeps the tenant too. Otherwise it would use the grants of a namesake.
  const tenant = await store.read((db) => tenantLabelOf(db, record));
  const inherited = tenant === undefined ? source.metadata : { ...source.metadata, [TENANT]: tenant };
  const changed = {
    ...source,
    model: model ?? source.model,
    settings: settings ? mergeSettings(source.settings, settings) : source.settings,
    limits: limits ? { ...source.limits, ...limits } : source.limits,
    metadata: metadata ? { ...inherited, ...metadata } : inherited,
    // A fork that the HTTP server starts is for its caller, whom it names in a label.
    requester: requester ?? (metadata?.[STARTED_BY] ? undefined : source.requester),
    fork: {
      runId,
      from,
      results,
      instructions: instructions ?? source.fork?.instructions,
      // If the source run used recorded tool results, its fork does too, unless the caller asks for live tools.
      tools: tools ?? source.fork?.tools,
    },
  };
  const request = encodeValue(changed, 'The fork', { exact: true, maxDepth: REQUEST_DEPTH });
  const { fork } = parseOrThrow(runRequestSchema, request, 'The fork', 'invalid_input');
  if (fork) await store.read((db) => planFork(db, store.content, fork));
  return startOrAttach(lookup, request as unknown as RunRequest, id);
}
