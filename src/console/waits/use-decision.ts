import { useState } from 'preact/hooks';
import type { Wait } from '../../agent/types/waits.js';
import type { DecisionResult } from '../../client/types.js';
import type { CallerAnswer } from '../../server/decisions.js';
import { escapePath } from '../api.js';
import { useAction, useLoad } from '../requests.js';
import { useSession } from '../session.js';

/** Whether an approval has been counted, and has left the wait open. */
const isCounted = (result?: DecisionResult) => result?.status === 'applied' && result.needed !== undefined;
const isFinal = (result?: DecisionResult) =>
  result !== undefined && 'decision' in result && !isCounted(result);

/** Sends a decision, and reports what became of the wait, even if someone else decided it. */
export function useDecision(wait: Wait, open: boolean, onSent?: () => void) {
  const { api, me } = useSession();
  const action = useAction();
  const [sent, setSent] = useState<DecisionResult>();
  const latest = useLoad<Wait>(open ? undefined : escapePath`waits/${wait.id}`).data;

  function resultOf(): DecisionResult | undefined {
    if (action.busy) return undefined;
    if (isFinal(sent)) return sent;
    const decision = latest?.decision;
    if (decision) {
      const mine = isCounted(sent) || (sent?.status === 'queued' && decision.by === me.name);
      return { status: mine ? 'applied' : 'already-decided', decision };
    }
    // The card's quorum shows an approval that was queued, once it has been counted.
    if (open && sent?.status === 'queued' && wait.quorum?.approvals.some(({ by }) => by === me.name))
      return undefined;
    // A retry of the run can reopen a closed wait under the same id, so `open` is checked too.
    return latest && !open ? { status: 'closed', state: 'running' } : sent;
  }

  async function send(answer: CallerAnswer) {
    setSent(
      await api.post<DecisionResult>(escapePath`waits/${wait.id}/decision`, answer, {
        outcomes: [404, 409, 422],
      }),
    );
    onSent?.();
  }

  const result = resultOf();
  return {
    ...action,
    result,
    closed: !open || isFinal(result),
    /** @param answer Builds the answer. It throws if what the user typed cannot be sent. */
    decide: (answer: () => CallerAnswer) =>
      action.run(() => {
        setSent(undefined);
        return send(answer());
      }),
  };
}
