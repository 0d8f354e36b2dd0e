import { isObject } from '../../agent/json.js';
import type { Adapter } from '../adapter.js';
import { parseReply } from '../failure.js';
import { type Fields, fieldsOf, listOf, present, stringOf } from '../fields.js';
import { checkChoice, writingOf } from './reply.js';
import { thinkSplitter } from './think-tags.js';

interface Call {
  index: unknown;
  id: string;
  function: { name: string; arguments: unknown };
  extra_content?: unknown;
  /** The arguments that have not been reported, since a name may arrive after them. */
  unreported: string;
}

export const assemble: Adapter['assemble'] = async (events, onDelta) => {
  const completion: Fields = {};
  const message: Fields = {};
  const written = { text: '', thinking: '' };
  const calls: Call[] = [];
  const details: Fields[] = [];
  const splitter = thinkSplitter(onDelta);
  let finish: unknown;

  for await (const data of events) {
    if (data === '[DONE]') {
      // A gateway that loses its provider midway may still say that it is done.
      if (!finish) return undefined;
      splitter.end();
      const content = [{ thinking: [{ text: written.thinking }] }, { text: written.text }];
      const whole = { ...message, content, tool_calls: calls, reasoning_details: details };
      return { ...completion, choices: [{ message: whole, finish_reason: finish }] };
    }
    const chunk = parseReply(data);
    completion.id ||= chunk.id;
    completion.model ||= chunk.model;
    // Where usage comes more than once it is a running total, so the last is the whole.
    completion.usage = chunk.usage ?? fieldsOf(chunk.x_groq).usage ?? completion.usage;
    const choice = listOf(chunk.choices).find(({ index }) => !index);
    if (!choice) continue;
    checkChoice(choice);
    finish = choice.finish_reason || finish;

    const delta = fieldsOf(choice.delta);
    const { text, reasoning, field } = writingOf(delta);
    if (field) message[field] = stringOf(message[field]) + reasoning;
    else written.thinking += reasoning;
    written.text += text;
    message.refusal = stringOf(message.refusal) + stringOf(delta.refusal);
    message.extra_content = delta.extra_content ?? message.extra_content;
    for (const list of ['annotations', 'executed_tools', 'images'])
      if (delta[list]) message[list] = [...listOf(message[list]), ...listOf(delta[list])];
    for (const piece of listOf(delta.reasoning_details)) addToDetails(details, piece);
    onDelta({ type: 'reasoning', text: reasoning });
    splitter.push(text);
    for (const piece of listOf(delta.tool_calls)) {
      const call = addToCalls(calls, piece);
      if (!call.function.name) continue;
      onDelta({
        type: 'tool-call',
        index: calls.indexOf(call),
        name: call.function.name,
        text: call.unreported,
      });
      call.unreported = '';
    }
  }
  return undefined;
};

function addToCalls(calls: Call[], piece: Fields): Call {
  const { name, arguments: args } = fieldsOf(piece.function);
  const id = stringOf(piece.id);
  const index = piece.index ?? undefined;
  let call = calls.findLast((each) => (index === undefined ? !id || each.id === id : each.index === index));
  // Some servers give every call the same index, or none, and some of those give no ids either.
  const isAnother = id && call?.id ? id !== call.id : args && isComplete(call?.function.arguments);
  if (!call || (name && call.function.name && isAnother)) {
    call = { index, id, function: { name: '', arguments: '' }, unreported: '' };
    calls.push(call);
  }
  call.id ||= id;
  call.function.name ||= stringOf(name);
  if (isObject(args)) call.function.arguments = args;
  else if (stringOf(args)) call.function.arguments = stringOf(call.function.arguments) + args;
  call.extra_content = piece.extra_content ?? call.extra_content;
  call.unreported += isObject(args) ? JSON.stringify(args) : stringOf(args);
  return call;
}

function isComplete(args: unknown): boolean {
  if (typeof args !== 'string') return isObject(args);
  try {
    return args.trimEnd().endsWith('}') && isObject(JSON.parse(args));
  } catch {
    return false;
  }
}

/** A signature covers a whole block of reasoning, so the pieces must be joined before they go back. */
function addToDetails(details: Fields[], piece: Fields): void {
  const last = details.at(-1);
  const field =
    piece.type === 'reasoning.text' ? 'text' : piece.type === 'reasoning.summary' ? 'summary' : undefined;
  if (
    !last ||
    !field ||
    last.type !== piece.type ||
    last.index !== piece.index ||
    (last.signature && piece[field])
  ) {
    details.push({ ...piece });
    return;
  }
  const signature = piece.signature || last.signature;
  Object.assign(last, present({ ...piece, signature }), {
    [field]: stringOf(last[field]) + stringOf(piece[field]),
  });
}
