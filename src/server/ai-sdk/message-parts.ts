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

/** The steps of a UI message. A client looks only at the last to see whether it has answered everything. */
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

  /** To be called before a new part of the run's step `step`. */
  *reach(step: number): Generator<UiChunk> {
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

export class TextParts {
  readonly #steps: MessageSteps;
  /** What the client shows, by kind and step. */
  readonly #shown = new Map<string, string>();
  readonly #open = new Set<string>();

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
    for (const kind of KINDS) {
      const [id, text] = [`${kind}-${step}`, reply[kind]];
      const shown = this.#shown.get(id) ?? '';
      // A new attempt may be repeating the words of the one that was discarded, and then those can stand.
      if (!final && shown.startsWith(text)) continue;
      const continues = text.startsWith(shown);
      if (!continues && this.#open.delete(id))
        yield { type: `${kind}-end`, id, providerMetadata: { perdure: { step, withdrawn: true } } };
      const delta = continues ? text.slice(shown.length) : text;
      if (delta && !this.#open.has(id)) {
        yield* this.#steps.reach(step);
        this.#open.add(id);
        yield { type: `${kind}-start`, id, providerMetadata: { perdure: { step } } };
      }
      if (delta) yield { type: `${kind}-delta`, id, delta };
      this.#shown.set(id, text);
      if (final && this.#open.delete(id)) yield { type: `${kind}-end`, id };
    }
  }
}

/** The name of the part for a wait that is neither a call's approval nor a call to one of the page's tools. */
const WAIT_TOOL = 'perdure_wait';

interface Shown {
  input?: unknown;
  approvalId?: string;
  /** It is the page's to answer. */
  asked: boolean;
  done: boolean;
}

export class ToolParts {
  readonly #steps: MessageSteps;
  readonly #shown = new Map<string, Shown>();

  constructor(steps: MessageSteps, parts: readonly UiPart[]) {
    this.#steps = steps;
    for (const { toolCallId, input, approval, state, providerExecuted } of parts) {
      const [asked, hasOutput] = [!providerExecuted, state?.startsWith('output-') === true];
      if (toolCallId)
        this.#shown.set(toolCallId, { input, approvalId: approval?.id, asked, done: hasOutput && !asked });
    }
  }

  *call({ step, callId, tool, args }: CallUpdate): Generator<UiChunk> {
    const shown = this.#shown.get(callId);
    if (shown && (shown.done || shown.asked || !this.#steps.calls.has(callId))) return;
    if (shown && canonicalJson((shown.input ?? null) as Json) === canonicalJson(args)) return;
    if (!shown) yield* this.#steps.reach(step);
    yield this.#input(callId, tool, args, { step });
  }

  *result({ callId: toolCallId, outcome, content }: Omit<ResultUpdate, 'type'>): Generator<UiChunk> {
    const shown = this.#shown.get(toolCallId);
    if (!shown || shown.done) return;
    shown.done = true;
    const part = { toolCallId, providerExecuted: true };
    if (outcome === 'success') yield { type: 'tool-output-available', ...part, output: content };
    else if (outcome === 'denied' && shown.approvalId && !shown.asked)
      yield { type: 'tool-output-denied', toolCallId };
    else yield { type: 'tool-output-error', ...part, errorText: contentToText(content) };
  }

  /** A part that stands for a wait has the decision as its output. */
  decided(waitId: string, { approved, aborted, value }: Decision): Generator<UiChunk> {
    const callId = WAIT_PART + waitId;
    return approved === false || aborted
      ? this.result({ callId, outcome: 'denied', content: 'It was declined.' })
      : this.result({ callId, outcome: 'success', content: approved ? { approved } : (value ?? null) });
  }

  /** Ends the parts of waits that have closed with no decision. */
  *closeAllBut(held: readonly OpenWait[]): Generator<UiChunk> {
    for (const callId of this.#shown.keys()) {
      if (callId.startsWith(WAIT_PART) && !held.some(({ wait }) => WAIT_PART + wait.id === callId))
        yield* this.result({ callId, outcome: 'interrupted', content: 'The wait has closed.' });
    }
  }

  *ask(held: readonly OpenWait[]): Generator<UiChunk> {
    yield* this.closeAllBut(held);
    const fresh = held.filter((each) => !this.#isAsked(each));
    if (!fresh.length) return;
    const step = fresh.find(({ callId }) => callId)?.wait.step;
    if (step !== undefined) yield* this.#steps.reach(step);
    // A call that is stuck behind a wait would keep the client from ever finding its step answered.
    const answerable = held.flatMap((each) => [WAIT_PART + each.wait.id, ownPartOf(each)]);
    const isStuck = (id: string) => !this.#shown.get(id)?.done && !answerable.includes(id);
    if ([...this.#steps.calls].some(isStuck)) yield* this.#steps.begin();

    for (const each of fresh) {
      const { wait } = each;
      const own = ownPartOf(each);
      const fits = own !== undefined && (!this.#shown.has(own) || this.#steps.calls.has(own));
      const toolCallId = fits ? own : WAIT_PART + wait.id;
      const approves = rulesFor(wait).asksFor === 'approval';
      const marks = { step: each.callId ? wait.step : undefined };
      yield isAboutCall(wait)
        ? this.#input(toolCallId, wait.tool ?? WAIT_TOOL, wait.args ?? {}, marks, !approves)
        : this.#input(toolCallId, WAIT_TOOL, wait, marks, !approves);
      if (approves)
        yield { type: 'tool-approval-request', toolCallId, approvalId: wait.id, approvalDescriptor: wait };
    }
  }

  #isAsked({ wait, callId }: OpenWait): boolean {
    const own = this.#shown.get(callId ?? '');
    return (
      this.#shown.has(WAIT_PART + wait.id) || (wait.offered ? !!own?.asked : own?.approvalId === wait.id)
    );
  }

  #input(toolCallId: string, toolName: string, input: unknown, perdure: object, asked = false): UiChunk {
    this.#shown.set(toolCallId, { ...this.#shown.get(toolCallId), input, asked, done: false });
    this.#steps.calls.add(toolCallId);
    const flags = { providerExecuted: !asked, providerMetadata: { perdure } };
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
      return false;
  }
}

/** The call's own part, where the protocol has a state of it for such a wait. */
function ownPartOf({ wait, callId }: OpenWait): string | undefined {
  return isAboutCall(wait) ? callId : undefined;
}
