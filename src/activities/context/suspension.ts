/**
 * Lets code deep inside an attempt stop the run until something outside it has changed, such as a tenant's budget or a
 * user's consent. The attempt ends, the workflow waits, and the model step or the call is then started again, and looks
 * again. That works for a toolset that is being listed as well as for a tool, so it does not go through `CallControl`.
 *
 * The attempt is ended by an error, which users' code may wrap. So the wait's id is kept here too, and the activity looks
 * here when it catches any error.
 */
import type { Json } from '../../agent/types/json.js';
import type { WaitPolicy, WaitWithout } from '../../agent/types/waits.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { WaitRecord } from '../../store/records/waits.js';

/** A wait for something outside the run. */
export interface Blocker extends Pick<WaitRecord, 'tenantBudget' | 'isOptional'> {
  wait: WaitWithout<'id' | 'runId' | 'agent' | 'openedAt' | 'step'>;
  /** Tells the wait from others of its kind. While a wait with this key is open for the same work, no second one opens. */
  key: Json;
  policy?: WaitPolicy;
  /** Runs in the transaction that opens the wait. */
  onOpen?(waitId: string): Promise<void>;
}

export interface Suspension {
  /** False in `onWait`, `onWaitUpdate` and `onRunEnd` hooks, which the workflow cannot start again after a wait. */
  readonly isPossible: boolean;
  /** The index of the attempt's call, or -1 for a model step. */
  readonly index: number | undefined;
  /** Set once the attempt has opened a wait. An attempt opens one at most, since the workflow waits for only one. */
  readonly waitId: string | undefined;
  /** Set while a call's attempt is running its tool. */
  started: { attempt: number; once: boolean } | undefined;
  /**
   * Opens the wait that `findBlocker` describes, and throws to end the attempt. `findBlocker` runs in the transaction that
   * opens the wait, so that it can make sure that the cause is still there. If it returns undefined, so does this method.
   */
  suspendIf(findBlocker: (writer: RunWriter) => Promise<Blocker | undefined>): Promise<void>;
}
