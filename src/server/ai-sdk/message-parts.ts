/**
 * Tracks the steps, text parts and tool parts that the client's UI message already has, and writes the chunks
 * that bring the message up to date.
 */
import type { Json } from '../../agent/types/json.js';
import { canonicalJson } from '../../agent/types/json.js';
import type { Decision, Wait } from '../../agent/types/waits.js';
import { contentToText } from '../chat/content.js';
import type { OpenWait } from '../chat/pending-calls.js';
import type { CallUpdate, ReplyUpdate, ResultUpdate } from '../chat/updates.js';
import { rulesFor } from '../wait-kinds.js';
import type { UiPart } from './request.js';
import { WAIT_PART } from './request.js';

/** One event of the UI message stream. */
export type UiChunk = { type: string } & Record<string, unknown>;

/**
 * The steps of a UI message. A client looks only at the last step to decide whether it has answered
 * everything.
 */
export class MessageSteps {
  /** The ids of the tool parts in the last step. */
  readonly calls = new Set<string>();
  #step: number | undefined;
  #open = false;

  constructor(parts: readonly UiPart[]) {
    for (const { type, toolCallId, providerMetadata, callProviderMetadata } of parts) {
      if (type === 'step-start') this.calls.clear();
      if (toolCallId) this.calls.add(toolCallId);
      this.#step = (providerMetadata ?? callProviderMetadata)?.perdure?.step ?? this.#step;
    }
  }

  /** Starts a new UI step if the run's step has changed. Call it before writing a new part. */
  *enterStep(step: number): Generator<UiChunk> {
    if (step !== this.#step) yield* this.begin();
    this.#step = step;
  }

  *begin(): Generator<UiChunk> {
    yield* this.finish();
    this.calls.clear();
    this.#open = true;
    yield { type: 'start-step' };
  }

  *finish(): Generator<UiChunk> {
    if (this.#open) yield { type: 'finish-step' };
    this.#open = false;
  }
}

const KINDS = ['reasoning', 'text'] as const;

/** Text and reasoning parts. A part can grow but never shrink, so discarded text is marked as withdrawn. */
export class TextParts {
  readonly #steps: MessageSteps;
  /** What the client shows, by kind and step. A step's text is let go of when the next step begins. */
  readonly #shown = new Map<string, string>();
  readonly #open = new Set<string>();
  #step: number | undefined;

  constructor(steps: MessageSteps, parts: readonly UiPart[]) {
    this.#steps = steps;
    for (const { type, text = '', providerMetadata } of parts) {
      const { step, withdrawn } = providerMetadata?.perdure ?? {};
      const id = `${type}-${step}`;
      if (step !== undefined && !withdrawn) this.#shown.set(id, (this.#shown.get(id) ?? '') + text);
    }
  }

  *write(reply: ReplyUpdate): Generator<UiChunk> {
    const { step, final } = reply;
    if (step !== this.#step) for (const kind of KINDS) this.#shown.delete(`${kind}-${this.#step}`);
    this.#step = step;
    for (const kind of KINDS) {
      const [id, text] = [`${kind}-${step}`, reply[kind]];
      const shown = this.#shown.get(id) ?? '';
      // A new attempt may be repeating the text of the discarded one, in which case that text can stay.
      if (!final && shown.startsWith(text)) continue;
      const continues = text.startsWith(shown);
      if (!continues && this.#open.delete(id))
        yield { type: `${kind}-end`, id, providerMetadata: { perdure: { step, withdrawn: true } } };
      const delta = continues ? text.slice(shown.length) : text;
      if (delta && !this.#open.has(id)) {
        yield* this.#steps.enterStep(step);
        this.#open.add(id);
        yield { type: `${kind}-start`, id, providerMetadata: { perdure: { step } } };
      }
      if (delta) yield { type: `${kind}-delta`, id, delta };
      this.#shown.set(id, text);
      if (final && this.#open.delete(id)) yield { type: `${kind}-end`, id };
    }
  }
}

/** The tool name for a wait that is neither a call's approval nor a call to one of the page's tools. */
const WAIT_TOOL = 'perdure_wait';

interface ShownToolPart {
  /** It is kept only until the part is done. */
  input?: unknown;
  approvalId?: string;
  /** Whether the page is expected to answer the part. */
  needsAnswer: boolean;
  /** Whether the page has answered the part, in the request that this response continues. */
  isAnswered?: boolean;
  done: boolean;
}

/**
 * Tool parts, which show calls and waits. A part is `providerExecuted` except while the page is expected to
 * answer it, so that `onToolCall` and `sendAutomaticallyWhen` act on it only once.
 */
export class ToolParts {
  readonly #steps: MessageSteps;
  readonly #shown = new Map<string, ShownToolPart>();

  constructor(steps: MessageSteps, parts: readonly UiPart[]) {
    this.#steps = steps;
    for (const { toolCallId, input, approval, state, providerExecuted } of parts) {
      const [needsAnswer, hasOutput] = [!providerExecuted, state?.startsWith('output-') === true];
      if (toolCallId)
        this.#shown.set(toolCallId, {
          input,
          approvalId: approval?.id,
          needsAnswer,
          isAnswered: state === 'approval-responded' || (hasOutput && needsAnswer),
          done: hasOutput && !needsAnswer,
        });
    }
  }

  *call({ step, callId, tool, args }: CallUpdate): Generator<UiChunk> {
    const shown = this.#shown.get(callId);
    if (shown && (shown.done || shown.needsAnswer || !this.#steps.calls.has(callId))) return;
    if (shown && canonicalJson((shown.input ?? null) as Json) === canonicalJson(args)) return;
    if (!shown) yield* this.#steps.enterStep(step);
    yield this.#input(callId, tool, args, { step });
  }

  *result({ callId: toolCallId, outcome, content }: Omit<ResultUpdate, 'type'>): Generator<UiChunk> {
    const shown = this.#shown.get(toolCallId);
    if (!shown || shown.done) return;
    shown.done = true;
    shown.input = undefined;
    const part = { toolCallId, providerExecuted: true };
    if (outcome === 'success') yield { type: 'tool-output-available', ...part, output: content };
    else if (outcome === 'denied' && shown.approvalId && !shown.needsAnswer)
      yield { type: 'tool-output-denied', toolCallId };
    else yield { type: 'tool-output-error', ...part, errorText: contentToText(content) };
  }

  /** A part that represents a wait gets the decision as its output. */
  decided(waitId: string, { approved, aborted, value }: Decision): Generator<UiChunk> {
    const callId = WAIT_PART + waitId;
    return approved === false || aborted
      ? this.result({ callId, outcome: 'denied', content: 'It was declined.' })
      : this.result({ callId, outcome: 'success', content: approved ? { approved } : (value ?? null) });
  }

  /** Ends the parts of waits that are no longer open, and that got no decision. */
  *closeWaitsExcept(openWaits: readonly OpenWait[]): Generator<UiChunk> {
    for (const callId of this.#shown.keys()) {
      if (callId.startsWith(WAIT_PART) && !openWaits.some(({ wait }) => WAIT_PART + wait.id === callId))
        yield* this.result({ callId, outcome: 'interrupted', content: 'The wait has closed.' });
    }
  }

  *showWaits(openWaits: readonly OpenWait[]): Generator<UiChunk> {
    yield* this.closeWaitsExcept(openWaits);
    for (const each of openWaits) yield* this.#reopen(each);
    const newWaits = openWaits.filter((each) => !this.#isShown(each));
    if (!newWaits.length) return;
    const step = newWaits.find(({ callId }) => callId)?.wait.step;
    if (step !== undefined) yield* this.#steps.enterStep(step);
    // If the last step had a call that is blocked behind a wait, the client would never see that step as
    // answered. So the waits go in a new step.
    const answerable = openWaits.flatMap((each) => [WAIT_PART + each.wait.id, ownPartOf(each)]);
    const isStuck = (id: string) => !this.#shown.get(id)?.done && !answerable.includes(id);
    if ([...this.#steps.calls].some(isStuck)) yield* this.#steps.begin();

    for (const each of newWaits) {
      const { wait } = each;
      const own = ownPartOf(each);
      const usesOwnPart = own !== undefined && (!this.#shown.has(own) || this.#steps.calls.has(own));
      const toolCallId = usesOwnPart ? own : WAIT_PART + wait.id;
      const needsApproval = rulesFor(wait).asksFor === 'approval';
      const metadata = { step: each.callId ? wait.step : undefined };
      yield isAboutCall(wait)
        ? this.#input(toolCallId, wait.tool ?? WAIT_TOOL, wait.args ?? {}, metadata, !needsApproval)
        : this.#input(toolCallId, WAIT_TOOL, wait, metadata, !needsApproval);
      if (needsApproval)
        yield { type: 'tool-approval-request', toolCallId, approvalId: wait.id, approvalDescriptor: wait };
    }
  }

  /**
   * Takes the page's answer off the part of a wait that needs other approvers too. Otherwise `sendAutomaticallyWhen` would
   * send that answer again after each response, without end.
   */
  *#reopen(open: OpenWait): Generator<UiChunk> {
    const { wait } = open;
    const toolCallId = this.#shown.has(WAIT_PART + wait.id) ? WAIT_PART + wait.id : (open.callId ?? '');
    if (!wait.quorum || !this.#isShown(open) || !this.#shown.get(toolCallId)?.isAnswered) return;
    if (rulesFor(wait).asksFor === 'approval')
      yield { type: 'tool-approval-request', toolCallId, approvalId: wait.id, approvalDescriptor: wait };
    else yield this.#input(toolCallId, WAIT_TOOL, wait, { step: open.callId ? wait.step : undefined });
  }

  #isShown({ wait, callId }: OpenWait): boolean {
    const own = this.#shown.get(callId ?? '');
    return (
      this.#shown.has(WAIT_PART + wait.id) ||
      (wait.offered ? !!own?.needsAnswer : own?.approvalId === wait.id)
    );
  }

  #input(
    toolCallId: string,
    toolName: string,
    input: unknown,
    perdure: object,
    needsAnswer = false,
  ): UiChunk {
    this.#shown.set(toolCallId, { ...this.#shown.get(toolCallId), input, needsAnswer, done: false });
    this.#steps.calls.add(toolCallId);
    const flags = { providerExecuted: !needsAnswer, providerMetadata: { perdure } };
    return { type: 'tool-input-available', toolCallId, toolName, input, ...flags };
  }
}

/** Whether the wait is shown as a part of the tool that it is about. Any other wait is shown as a `WAIT_TOOL` part. */
function isAboutCall(wait: Wait): boolean {
  switch (wait.kind) {
    case 'approval':
      return true;
    case 'result':
      return wait.offered === true;
    case 'outcome':
    case 'question':
    case 'budget':
    case 'consent':
      return false;
  }
}

/** Returns the id of the call's own part, if the protocol can show this wait as a state of that part. */
function ownPartOf({ wait, callId }: OpenWait): string | undefined {
  return isAboutCall(wait) ? callId : undefined;
}
