import { lateResults } from '../activities/tool/results.js';
import { parseOffer } from '../agent/define/offered-tools.js';
import { RunError } from '../agent/types/errors.js';
import { hasEnded } from '../agent/types/waits.js';
import { anyValue, booleanOption, optionsSchema, parseOrThrow } from '../schema/options.js';
import { readEnding } from '../store/records/runs.js';
import { listWaits } from '../store/records/waits.js';
import { cancelRun } from './cancel.js';
import { compensateRun } from './compensate.js';
import { sendDecision } from './decisions.js';
import { diffRuns } from './diff.js';
import { awaitEnd, followEvents } from './follow.js';
import { forkRun } from './fork.js';
import { auditTrail, modelCallsAt, pageOfMessages, pageOfSteps, setRunMetadata } from './inspect.js';
import { awaitAnswer, finishConversation, interruptTurn, postMessage, toMessage } from './messages.js';
import { type PartialOutput, partialOutputs } from './partial-output.js';
import { retryRun } from './retry.js';
import type { RunLookup } from './run-lookup.js';
import type { Run, RunStatus, TurnResult } from './types.js';

const REMEMBERED_POSTS = 100;

const signalOptionsSchema = optionsSchema<NonNullable<Parameters<Run['result']>[0]>>({ signal: anyValue });
const statusOptionsSchema = optionsSchema<{ confirm?: boolean }>({ confirm: booleanOption });
const runWaitsOptionsSchema = optionsSchema<NonNullable<Parameters<Run['waits']>[0]>>({ all: anyValue });

/**
 * Makes the `Run` for an id. `begin` is called before a message or an offer of tools is sent, and starts the run if
 * needed.
 */
export function runHandle<Output>(lookup: RunLookup, id: string, begin?: () => Promise<void>): Run<Output> {
  const { store } = lookup;

  async function status(options: { confirm?: boolean } = {}): Promise<RunStatus<Output>> {
    parseOrThrow(statusOptionsSchema, options, 'status');
    const { summary: current, record } = await lookup.locate(id, options);
    const turnEvent = record?.attributes.turn?.offset;
    const summary = { ...current, lastEvent: record?.lastEvent ?? 0, ...(turnEvent && { turnEvent }) };
    if (!hasEnded(summary.state))
      return { ...summary, waits: record ? await store.read((db) => listWaits(db, { under: record })) : [] };
    const ending = await store.read((db) => readEnding(db, id));
    if (ending && !ending.failure) return { ...summary, waits: [], output: ending.output as Output };
    const late = record ? await store.read((db) => lateResults(db, store.content, record)) : [];
    return { ...summary, waits: [], ...(late.length > 0 && { lateResults: late }) };
  }

  async function result(options: { signal?: AbortSignal } = {}) {
    parseOrThrow(signalOptionsSchema, options, 'result');
    await awaitEnd(lookup, id, options.signal);
    const { error, output, usage } = await status();
    if (error) throw new RunError(id, error, usage);
    return { output: output as Output, usage };
  }

  /** A `send` that follows a `post` of the same id asks for that post's answer, and is not a redelivery. */
  const posted = new Set<string>();
  async function post(given: Parameters<Run['post']>[0]) {
    const message = toMessage(given);
    await begin?.();
    await postMessage(lookup, id, message);
    return message;
  }

  return {
    id,
    status,
    result,

    async *partialOutput(options = {}) {
      parseOrThrow(signalOptionsSchema, options, 'partialOutput');
      yield* partialOutputs(followEvents(lookup, id, options)) as AsyncIterable<PartialOutput<Output>>;
      await result();
    },

    events: (options) => followEvents(lookup, id, options),

    messages: (options) => pageOfMessages(lookup, id, options),

    async waits(options = {}) {
      parseOrThrow(runWaitsOptionsSchema, options, 'waits');
      const { all = false } = options;
      const { summary, record } = await lookup.locate(id);
      return !record || (!all && hasEnded(summary.state))
        ? []
        : store.read((db) => listWaits(db, { under: record, all }));
    },

    approve: (waitId, options) => sendDecision(lookup, id, waitId, { approved: true }, options),
    deny: (waitId, options) => sendDecision(lookup, id, waitId, { approved: false }, options),
    answer: (waitId, value, options) => sendDecision(lookup, id, waitId, { value }, options),

    abort: (waitId, options) => sendDecision(lookup, id, waitId, { abort: true }, options),

    async send(given, options = {}) {
      parseOrThrow(signalOptionsSchema, options, 'send');
      const message = toMessage(given);
      if (!posted.delete(message.id)) await post(message);
      return (await awaitAnswer(lookup, id, message, options.signal)) as TurnResult<Output>;
    },
    async post(given) {
      const message = await post(given);
      posted.add(message.id);
      for (const oldest of posted) if (posted.size > REMEMBERED_POSTS) posted.delete(oldest);
      return message.id;
    },
    async offerTools(given) {
      const tools = parseOffer(given);
      await begin?.();
      const { record } = await lookup.locateRecorded(id);
      if (!tools.length && !record.attributes.offeredTools) return;
      await store.writeRun(id, async ({ db, content, run, ended }) => {
        if (!ended) run.attributes.offeredTools = tools.length ? await content.put(db, { tools }) : undefined;
      });
    },
    interrupt: (options) => interruptTurn(lookup, id, options),
    finish: () => finishConversation(lookup, id),

    steps: (options) => pageOfSteps(lookup, id, options),
    modelCalls: (step) => modelCallsAt(lookup, id, step),
    audit: () => auditTrail(lookup, id),
    setMetadata: (metadata, options) => setRunMetadata(lookup, id, metadata, options),
    diff: (otherId) => diffRuns(lookup, id, otherId),
    fork: async (options) => runHandle(lookup, await forkRun(lookup, id, options)),
    retry: (options) => retryRun(lookup, id, options),
    compensate: (options) => compensateRun(lookup, id, options),
    cancel: async () => cancelRun(lookup, (await lookup.locate(id)).summary),
  };
}
