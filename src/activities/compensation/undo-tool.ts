import type { ToolRuntime } from '../../agent/define/tool.js';
import { BUILT_IN } from '../../agent/types/built-in-steps.js';
import { messageOf, OutcomeUnknown } from '../../agent/types/errors.js';
import type { CompensationTarget } from '../../store/records/compensations.js';
import { idempotencyKeyOf } from '../../store/records/runs.js';
import type { StepContext } from '../context/step-context.js';
import { findTool } from '../tool/list-tools.js';
import { contextOfCall } from './list-calls.js';
import { type ParsedArgs, restoreArgs } from './parsed-args.js';
import { effectOf } from './read-effect.js';

/**
 * Makes the `once` tool that undoes a call. Whatever goes wrong in it opens an `outcome` wait, because no model is left to
 * tell, and a person must know that the call's effect may still stand.
 */
export function undoTool({ worker }: StepContext, target: CompensationTarget): ToolRuntime {
  const { store } = worker;
  // A worker that lacks the agent throws here, before anything has started, and leaves the step to another.
  worker.agent(target.agent);

  const undo: ToolRuntime['execute'] = async (given, stepCtx) => {
    const original = await contextOfCall(worker, target, stepCtx.signal);
    const tool = await findTool(original, target.tool);
    if (!tool?.compensate)
      throw new Error(`Agent "${target.agent}" no longer has a tool "${target.tool}" with compensate.`);
    const effect = await store.read((db) => effectOf(db, store.content, target));
    // The call's own result may have come late, and may contradict the person who settled it.
    if (effect.type !== 'done') return null;
    const { parsedArgs: blob } = effect;
    const stored = blob ? await store.read((db) => store.content.get<ParsedArgs>(db, blob)) : undefined;
    const args = await restoreArgs(tool, given, stored);
    const { runId, agent, context, deps, messages, state } = original.ctx;
    return tool.compensate(args, structuredClone(effect.result), {
      ...stepCtx,
      ...{ runId, agent, context, deps, messages, state },
      memory: (scope = 'agent') =>
        stepCtx.memory(scope === 'agent' ? { agent } : scope === 'run' ? { run: runId } : scope),
      idempotencyKey: target.idempotencyKey,
      undoes: { callId: target.callId, idempotencyKey: idempotencyKeyOf(original.run, target) },
    });
  };

  return {
    spec: { name: BUILT_IN.compensate(target.tool), parameters: {} },
    checkArgs: async (value) => ({ ok: true, value }),
    needsApproval: () => false,
    approvalMode: undefined,
    async execute(args, ctx) {
      try {
        return await undo(args, ctx);
      } catch (error) {
        throw new OutcomeUnknown(messageOf(error));
      }
    },
    once: true,
    onceIsChosen: true,
    local: false,
    sequential: false,
  };
}
