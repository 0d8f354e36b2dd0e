import { arrayOf, type Fields, fieldsOf, present, stringOf } from '../../../agent/types/json-fields.js';
import type { Adapter } from '../../pipeline/adapter.js';
import { parseReply } from '../../pipeline/failure.js';
import { checkChoice, stopOf, writingOf } from './reply.js';
import { StreamedCalls } from './streamed-calls.js';
import { ThinkSplitter } from './think-tags.js';

export const assemble: Adapter['assemble'] = async (events, onDelta, model) => {
  const completion: Fields = {};
  const message: Fields = {};
  const written = { text: '', thinking: '' };
  const calls = new StreamedCalls();
  const details: Fields[] = [];
  const splitter = new ThinkSplitter(onDelta);
  let finish: unknown;
  let hasReasoning = false;
  const soFar = (hasCalls = false) => ({
    model: `${model} ${stringOf(completion.model)}`,
    hasReasoning,
    hasCalls,
  });

  for await (const data of events) {
    if (data === '[DONE]') {
      // A gateway that loses its provider midway may still say that it is done.
      if (!finish) return undefined;
      const toolCalls = calls.finish(stopOf(finish) !== undefined);
      splitter.end(soFar(toolCalls.length > 0));
      const content = [{ thinking: [{ text: written.thinking }] }, { text: written.text }];
      const whole = { ...message, content, tool_calls: toolCalls, reasoning_details: details };
      return { ...completion, choices: [{ message: whole, finish_reason: finish }] };
    }
    const chunk = parseReply(data);
    completion.id ||= chunk.id;
    completion.model ||= chunk.model;
    // Where usage comes more than once it is a running total, so the last is the whole.
    completion.usage = chunk.usage ?? fieldsOf(chunk.x_groq).usage ?? completion.usage;
    const choice = arrayOf(chunk.choices).find(({ index }) => !index);
    if (!choice) continue;
    checkChoice(choice);
    finish = choice.finish_reason || finish;

    const delta = fieldsOf(choice.delta);
    const { text, reasoning, field } = writingOf(delta);
    if (field) message[field] = stringOf(message[field]) + reasoning;
    else written.thinking += reasoning;
    hasReasoning ||= reasoning !== '';
    written.text += text;
    message.refusal = stringOf(message.refusal) + stringOf(delta.refusal);
    message.extra_content = delta.extra_content ?? message.extra_content;
    for (const list of ['annotations', 'executed_tools', 'images'])
      if (delta[list]) message[list] = [...arrayOf(message[list]), ...arrayOf(delta[list])];
    for (const piece of arrayOf(delta.reasoning_details)) addToDetails(details, piece);
    onDelta({ type: 'reasoning', text: reasoning });
    splitter.push(text, soFar());
    for (const piece of arrayOf(delta.tool_calls)) {
      const callDelta = calls.add(piece);
      if (callDelta) onDelta(callDelta);
    }
  }
  return undefined;
};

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
