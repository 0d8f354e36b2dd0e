import { type Fields, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import type { WireDelta } from '../../pipeline/2-send/live-deltas.js';
import { isPlaceholder, StreamedArguments } from '../../pipeline/3-read/call-arguments.js';
import { parseToolCall } from '../../pipeline/3-read/tool-calls.js';

// In OpenAI's streams, `index` says which call a piece belongs to, and only a call's first piece has its id and
// name. Other servers give every call the same index or none, change the id or the index at each piece, and repeat
// or delay the name. When in doubt, a piece joins the call before it: wrongly joined arguments are not valid JSON,
// and the model is asked again, whereas a wrongly separated piece could run as a call of its own.

interface Piece {
  index: unknown;
  id: string;
  name: string;
  fragment: string;
}

interface StreamedCall {
  position: number;
  index: unknown;
  id: string;
  name: string;
  args: StreamedArguments;
  extraContent?: unknown;
  /** The arguments that have not been reported, since a name may arrive after them. */
  unreported: string;
  changesId?: boolean;
  repeatsName?: boolean;
  /** Whether the name came again after the arguments were complete. */
  isReopened?: boolean;
  /** The previous call, if it had the same index, id and name. */
  previous?: StreamedCall;
}

/** Collects the pieces of a Chat Completions stream's `tool_calls`. */
export class StreamedCalls {
  readonly #calls: StreamedCall[] = [];
  readonly #byIndex = new Map<unknown, StreamedCall>();
  readonly #byIndexAndId = new Map<string, StreamedCall>();
  #last: { index: unknown; call: StreamedCall } | undefined;

  /** Returns the delta to report, once the call has a name. */
  add(fields: Fields): WireDelta | undefined {
    const { name, arguments: args } = fieldsOf(fields.function);
    const index = fields.index ?? undefined;
    const piece = { index, id: stringOf(fields.id), name: stringOf(name), fragment: toText(args) };
    const call = this.#continuedBy(piece) ?? this.#place(piece);
    call.args.add(piece.fragment);
    call.extraContent = fields.extra_content ?? call.extraContent;
    call.unreported += piece.fragment;
    if (!call.name) return undefined;
    const text = call.unreported;
    call.unreported = '';
    return { type: 'tool-call', index: call.position, callId: call.id, name: call.name, text };
  }

  /** The calls, as an unstreamed reply has them. */
  finish(cutOff: boolean): Fields[] {
    const calls = this.#calls.filter(({ name, args }) => name || !isEmpty(args));
    return joinOrphanArguments(joinDrafts(calls)).map(({ id, name, args, extraContent }) => ({
      id,
      function: { name, arguments: args.text(cutOff) },
      extra_content: extraContent,
    }));
  }

  /** Nearly every piece has only more arguments for the call that the piece before it was for. */
  #continuedBy({ index, id, name }: Piece): StreamedCall | undefined {
    const last = this.#last;
    return last && last.index === index && !id && !name && last.call.args.state === 'partial'
      ? last.call
      : undefined;
  }

  #place(piece: Piece): StreamedCall {
    const { index } = piece;
    const call = this.#callFor(piece);
    this.#last = { index, call };
    this.#byIndex.set(index, call).set(undefined, call);
    if (call.id) this.#byIndexAndId.set(`${index} ${call.id}`, call).set(`undefined ${call.id}`, call);
    return call;
  }

  #callFor(piece: Piece): StreamedCall {
    const { index, id, name } = piece;
    const call =
      this.#byIndexAndId.get(`${index} ${id}`) ?? this.#byIndex.get(index) ?? this.#awaiting(piece);
    if (!call || isAnotherCall(call, piece)) return this.#open(index, id, name);
    const isWhole = call.args.state === 'whole';
    if (isWhole && call.name && (name || call.isReopened) && !isPlaceholder(piece.fragment))
      return this.#open(index, call.id, call.name, call);

    call.changesId ||= hasOtherId(call, piece);
    call.repeatsName ||= !!name && name === call.name;
    call.isReopened ||= isWhole && name === call.name;
    call.id ||= id;
    // A name may itself come in fragments.
    if (name) call.name = name.startsWith(call.name) ? name : call.name + name;
    return call;
  }

  /**
   * If calls have ids, a piece that has none and repeats the latest call's name carries that call's
   * arguments.
   */
  #awaiting({ id, name }: Piece): StreamedCall | undefined {
    const latest = this.#calls.at(-1);
    return !id && latest?.id && latest.name === name && isEmpty(latest.args) ? latest : undefined;
  }

  #open(index: unknown, id: string, name: string, previous?: StreamedCall): StreamedCall {
    const position = this.#calls.length;
    const { changesId, repeatsName } = previous ?? {};
    const args = new StreamedArguments();
    const call = { position, index, id, name, args, unreported: '', previous, changesId, repeatsName };
    this.#calls.push(call);
    return call;
  }
}

/** Whether a piece begins a call that has nothing to do with the latest one at its index. */
function isAnotherCall(call: StreamedCall, piece: Piece): boolean {
  const { state } = call.args;
  const isAnonymous = piece.index === undefined && !call.id;
  if (piece.name && call.name && piece.name !== call.name)
    return state !== 'blank' || hasOtherId(call, piece) || isAnonymous;
  const hasEnded = state === 'whole' || state === 'placeholder';
  if (isAnonymous) return hasEnded && !!piece.name && !!call.name && !!piece.fragment.trim();
  if (!hasOtherId(call, piece)) return false;
  if (!piece.name || !call.name) return state === 'whole' && !call.changesId;
  if (call.changesId && call.repeatsName) return false;
  return hasEnded || (state === 'blank' && !piece.fragment);
}

function hasOtherId(call: StreamedCall, { id }: Piece): boolean {
  return !!id && !!call.id && id !== call.id;
}

function isEmpty({ state }: StreamedArguments): boolean {
  return state === 'blank' || state === 'placeholder';
}

/** Some servers send the arguments as a value, and not as its JSON. */
function toText(args: unknown): string {
  if (typeof args === 'string' || args === undefined || args === null) return stringOf(args);
  const call = parseToolCall({ id: '', name: '', args, cutOff: false });
  return call.malformedArgs ?? JSON.stringify(call.args);
}

function append(call: StreamedCall, { args, extraContent }: StreamedCall): void {
  for (const fragment of args.fragments) call.args.add(fragment);
  call.extraContent ??= extraContent;
}

/**
 * `{"cents":5}` and then `{"cents":500}`, under one index and id, may be two calls or two drafts of one.
 * Such calls are joined, which makes their arguments unreadable.
 */
function joinDrafts(calls: StreamedCall[]): StreamedCall[] {
  const firsts = new Map<StreamedCall, StreamedCall>();
  const drafted = new Set<StreamedCall>();
  for (const call of calls) {
    const { previous } = call;
    if (!previous || !call.id) continue;
    const first = firsts.get(previous) ?? previous;
    firsts.set(call, first);
    if (isDraftOf(previous, call)) drafted.add(first);
  }
  return calls.filter((call) => {
    const first = firsts.get(call);
    if (!first || !drafted.has(first)) return true;
    append(first, call);
    return false;
  });
}

function isDraftOf(earlier: StreamedCall, later: StreamedCall): boolean {
  const [draft = '', whole = ''] = [earlier, later].map(({ args }) =>
    JSON.stringify(parseToolCall({ id: '', name: '', args: args.text(), cutOff: false }).args),
  );
  let end = draft.length;
  while (end > 0 && '"]}'.includes(draft.charAt(end - 1))) end--;
  return draft !== whole && whole.startsWith(draft.slice(0, end));
}

/** Gives arguments that came under an index of their own to the call that was waiting for them. */
function joinOrphanArguments(calls: StreamedCall[]): StreamedCall[] {
  const waiting = new Set<StreamedCall>();
  const byId = new Map<string, StreamedCall>();
  return calls.filter((call) => {
    const sameId = byId.get(call.id);
    const isContinued = sameId && waiting.has(sameId) && (!call.name || call.name === sameId.name);
    const [only] = !call.name && waiting.size === 1 ? waiting : [];
    const owner = isContinued ? sameId : only;
    if (owner) append(owner, call);
    else if (!call.name) {
      // The arguments may be those of any waiting call, so none of them may run without arguments.
      for (const each of waiting) each.args.add('(sent under another index)');
      waiting.clear();
    }
    const latest = owner ?? call;
    if (latest.name && latest.args.state !== 'whole') waiting.add(latest);
    else waiting.delete(latest);
    if (latest.id) byId.set(latest.id, latest);
    return !owner;
  });
}
