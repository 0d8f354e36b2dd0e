/**
 * Decides whether a call has the approvals that it needs, just before they are relied on.
 *
 * A call may need several approvals: one by its tool's `approval` rule, and one for each reason that its code gives to
 * `requireApproval`. Each holds only under all of these conditions:
 *
 * - It was given for the arguments that the call has now.
 * - No other approval has edited the arguments since its wait opened.
 * - Its approvers meet the rule that applies to these arguments, by the code that is deployed now.
 *
 * Otherwise a new wait asks again. The people who have already approved these very arguments are carried over to that wait,
 * so the editor of a call need not approve twice.
 *
 * An edit cannot take a call out from under a rule. If the new arguments have no rule, or the code would no longer ask about
 * them, they need the quorum of the wait at which they were edited.
 */

import { parseApprovers } from '../../agent/define/approvers.js';
import type { ApprovalOptions } from '../../agent/define/context.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { Approval, ApproverRule } from '../../agent/types/approvers.js';
import { ModelRetry } from '../../agent/types/errors.js';
import { canonicalJson, type Json } from '../../agent/types/json.js';
import type { Wait } from '../../agent/types/waits.js';
import type { ApprovalTerms } from '../../store/records/replies.js';
import { requestersOf } from '../../store/records/requesters.js';
import { findWait, type RecordedApproval, type StoredWait } from '../../store/records/waits.js';
import type { StepContext } from '../context/step-context.js';
import { approvalTermsOf } from '../model/approval-terms.js';
import { checkArgs, needsApproval } from '../model/check-output.js';
import { eligibleAmong, stillNeeded, toApproval } from '../waits/quorum.js';
import type { CallLog } from './call-log.js';
import { type CallWaits, isCurrent } from './call-waits.js';

type Purpose = Pick<Wait, 'reason' | 'fixedArgs'>;

/** The approvals of one attempt at a call. */
export class CallApprovals {
  /** The people whose approvals have let the attempt get this far. */
  readonly given: Approval[] = [];
  readonly #stepContext: StepContext;
  readonly #log: CallLog;
  readonly #tool: ToolRuntime;
  readonly #waits: CallWaits;
  readonly #noted = new Set<string>();
  /** The arguments that `given` is about. */
  #approvedArgs: string | undefined;
  #isEditApproved = false;

  constructor(stepContext: StepContext, log: CallLog, tool: ToolRuntime, waits: CallWaits) {
    this.#stepContext = stepContext;
    this.#log = log;
    this.#tool = tool;
    this.#waits = waits;
  }

  /** Returns if the tool's rule needs no approval of the current arguments, or has it. Otherwise it suspends the call. */
  async requireByRule(): Promise<void> {
    const { given: args, parsed } = this.#waits.args;
    const { plannedApproval, initialEntry } = this.#log.job;
    const { progress } = initialEntry;
    this.#forgetIfChanged(args);
    const edit = await this.#findApprovedEdit();
    const ownEdit = edit?.wait.reason === undefined ? edit : undefined;
    const earlier = [ownEdit, plannedApproval].filter((record) => record !== undefined);
    const isNeeded = () => needsApproval(this.#stepContext, this.#tool, parsed);
    if (!earlier.length && !(await isNeeded())) return;

    const terms = await approvalTermsOf(this.#stepContext, this.#tool, parsed);
    terms.approvers ??= earlier.find(({ quorum }) => quorum)?.quorum?.rules;
    if (earlier.length && !terms.approvers) {
      const current = earlier.find((record) => isCurrent(record, args, progress));
      if (current) return this.#note(current, args);
      if (!(await isNeeded())) return;
    }
    // Arguments that were changed after the call was gated need their full quorum, even if they would not have been gated.
    await this.#require({}, [null, args], terms, earlier);
  }

  /** Returns if the call has been approved for this reason. Otherwise it suspends the call. */
  async requireForReason(purpose: Purpose, { approvers, summary }: ApprovalOptions = {}): Promise<void> {
    const own = approvers && parseApprovers('The approvers of requireApproval', approvers);
    const terms = await approvalTermsOf(this.#stepContext, this.#tool, await this.#parsedArgs(), {
      approvers: own,
      summary,
    });
    const edit = await this.#findApprovedEdit();
    const earlier = edit && edit.wait.reason === purpose.reason ? [edit] : [];
    await this.#require(purpose, [purpose.reason ?? null, null], terms, earlier);
  }

  /**
   * Finds the wait at which the call's arguments were last edited. If the call's code had asked for that wait, the code may
   * not ask again about the new arguments, so the call is first suspended until the edit has its quorum.
   */
  async #findApprovedEdit(): Promise<StoredWait | undefined> {
    const { initialEntry, plannedApproval } = this.#log.job;
    const { argsFrom } = initialEntry.progress;
    if (!argsFrom) return undefined;
    const edit = await this.#stepContext.worker.store.read((db) => findWait(db, argsFrom));
    const reason = argsFrom === plannedApproval?.wait.id ? undefined : edit?.wait.reason;
    if (reason !== undefined && edit?.wait.decision?.partial && !this.#isEditApproved) {
      const own = { approvers: edit.quorum?.rules };
      const terms = await approvalTermsOf(this.#stepContext, this.#tool, await this.#parsedArgs(), own);
      await this.#require({ reason }, [reason, null], terms, [edit]);
      this.#isEditApproved = true;
    }
    return edit;
  }

  /** A `before` hook may ask for an approval before the tool's schema has parsed the arguments that its rules take. */
  async #parsedArgs(): Promise<unknown> {
    const { given, parsed } = this.#waits.args;
    if (parsed !== undefined || !(this.#tool.approvers || this.#tool.summarize)) return parsed;
    const checked = await checkArgs(this.#stepContext, this.#tool.checkArgs, this.#log.job.call, given);
    if (checked.ok) return checked.value;
    throw new ModelRetry(checked.problem);
  }

  /**
   * Looks for an approval that holds, first among `earlier` and then among the waits that `idParts` name, each of which
   * was opened because the one before it did not hold. Suspends the call at the first of those that is undecided.
   */
  async #require(
    purpose: Purpose,
    idParts: Json[],
    terms: ApprovalTerms,
    earlier: StoredWait[],
  ): Promise<void> {
    const { given: args } = this.#waits.args;
    const { approvers: rules = [], summary } = terms;
    const found = await this.#waits.suspendUnless<StoredWait>(async (writer, { progress }) => {
      const requesters = rules.length ? await requestersOf(writer) : [];
      let carried: RecordedApproval[] = [];
      for (let round = -earlier.length; ; round++) {
        const record =
          earlier[earlier.length + round] ??
          (await this.#waits.open(
            writer,
            { kind: 'approval', ...purpose, summary },
            round ? [...idParts, round] : idParts,
            { edits: progress.edits, quorum: quorumFor(rules, carried, requesters) },
          ));
        if (!record.wait.decision?.approved) return { waitId: record.wait.id };
        if (!isCurrent(record, args, progress)) continue;
        carried = approvalsOf(record);
        if (!stillNeeded({ rules, approvals: carried }, requesters).length) return { value: record };
      }
    });
    this.#note(found, args);
  }

  #note(record: StoredWait, args: Json): void {
    this.#forgetIfChanged(args);
    if (this.#noted.has(record.wait.id)) return;
    this.#noted.add(record.wait.id);
    this.given.push(...approvalsOf(record).map(toApproval));
  }

  /** A hook may change the arguments after it has had others approved. */
  #forgetIfChanged(args: Json): void {
    const json = canonicalJson(args);
    if (json === this.#approvedArgs) return;
    this.#approvedArgs = json;
    this.#noted.clear();
    this.given.length = 0;
  }
}

function quorumFor(rules: ApproverRule[], carried: RecordedApproval[], requesters: string[]) {
  return rules.length ? { rules, approvals: eligibleAmong(carried, rules, requesters) } : undefined;
}

/** Lists the people who have approved a decided wait. Nobody has if it was approved at its expiry. */
function approvalsOf({ quorum, wait: { decision } }: StoredWait): RecordedApproval[] {
  if (quorum) return quorum.approvals;
  if (!decision || decision.expired) return [];
  const { by, groups, note, at, coveredBy } = decision;
  return [{ by, groups, note, at, ...(coveredBy && { isStanding: true }) }];
}
