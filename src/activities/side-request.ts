import type { RunContext, SideReply, SideRequest } from '../agent/context.js';
import { ModelError } from '../agent/errors.js';
import { type Tally, toTally } from '../agent/usage.js';
import { requestModel } from '../models/request-model.js';
import { digestOf } from '../store/runs.js';
import { keys, readWork, writeWork } from '../store/work.js';
import { firstToAnswer } from './fallback.js';
import { persist } from './persist.js';
import { candidatesFor, chooseModels } from './policies.js';
import type { Scope } from './scope.js';

/** Requests that users' code makes beside the run's own. They count in its usage, and are recorded like its own. */
export function sideRequests(scopeOf: () => Scope, part: string | number): RunContext['requestModel'] {
  const made = new Map<string, number>();
  return async ({ model, ...request }: SideRequest) => {
    const scope = scopeOf();
    const { host, run, agent, ctx } = scope;
    const digest = digestOf([
      typeof model === 'object' ? [model.provider, model.name] : (model ?? null),
      request,
    ]);
    made.set(digest, (made.get(digest) ?? 0) + 1);
    const key = keys.side(ctx.step, `${part}/${digest}/${made.get(digest)}`);
    const { result } = await host.store.read((db) => readWork(db, run.id, key));
    if (result) return result;

    const spend = (usage: Tally, reply?: SideReply) =>
      host.store.writeRun(run.id, async (writer) => {
        writer.spend(usage);
        if (!reply) return;
        await writeWork(writer.db, run.id, key, { attempts: 1, progress: {}, result: reply });
        await writer.emit({
          type: 'model-consulted',
          step: ctx.step,
          model: reply.model,
          usage: reply.usage,
        });
      });
    const candidates = model === undefined ? await chooseModels(scope) : candidatesFor(host, agent, [model]);
    return firstToAnswer(scope, candidates, async ({ model, policy }) => {
      const bounded = Object.create(model, { policy: { value: policy } });
      const { text, finishReason, usage } = await requestModel(bounded, {
        ...request,
        signal: ctx.signal,
      }).catch(async (error) => {
        if (error instanceof ModelError) await spend({ requests: 1 });
        throw error;
      });
      const reply = { text, finishReason, usage, model: `${model.provider}:${model.name}` };
      await persist(() => spend(toTally(usage), reply));
      return reply;
    });
  };
}
