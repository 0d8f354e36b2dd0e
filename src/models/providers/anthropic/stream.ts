import { arrayOf, type Fields, fieldsOf, present, stringOf } from '../../../agent/types/json-fields.js';
import type { ModelDelta } from '../../../agent/types/model.js';
import type { Adapter } from '../../pipeline/adapter.js';
import { isPlaceholder } from '../../pipeline/call-arguments.js';
import { parseReply, unreadable } from '../../pipeline/failure.js';
import { toolCall } from '../../pipeline/tool-call.js';

export const assemble: Adapter['assemble'] = async (events, onDelta) => {
  let message: Fields = {};
  const content: Fields[] = [];
  // A gateway may use an index again, so this holds only the latest block at each.
  const blocks = new Map<unknown, Fields>();
  const calls = new Map<Fields, number>();
  const reportCall = (block: Fields, text: string) => {
    if (block.type !== 'tool_use') return;
    const index =
      calls.get(block) ??
      arrayOf(message.content).filter(({ type }) => type === 'tool_use').length + calls.size;
    calls.set(block, index);
    onDelta({ type: 'tool-call', index, callId: stringOf(block.id), name: stringOf(block.name), text });
  };

  for await (const data of events) {
    if (data === '[DONE]') break;
    const event = parseReply(data);
    switch (event.type) {
      case 'message_start':
        message = fieldsOf(event.message);
        break;
      case 'content_block_start': {
        const block = fieldsOf(event.content_block);
        blocks.set(event.index, block);
        content.push(block);
        report(block, onDelta);
        reportCall(block, '');
        break;
      }
      case 'content_block_delta': {
        const block = blocks.get(event.index);
        if (!block) throw unreadable('it continues a block that never began');
        extend(block, fieldsOf(event.delta));
        report(fieldsOf(event.delta), onDelta);
        reportCall(block, stringOf(fieldsOf(event.delta).partial_json));
        break;
      }
      case 'message_delta': {
        // The counts are running totals, and each event repeats only some of them.
        const usage = { ...fieldsOf(message.usage), ...present(fieldsOf(event.usage)) };
        message = { ...message, ...present(fieldsOf(event.delta)), usage };
        break;
      }
      case 'message_stop':
        return { ...message, content: [...arrayOf(message.content), ...content.map(withInput)] };
    }
  }
  return undefined;
};

function report({ text, thinking }: Fields, onDelta: (delta: ModelDelta) => void): void {
  onDelta({ type: 'reasoning', text: stringOf(thinking) });
  onDelta({ type: 'text', text: stringOf(text) });
}

function extend(block: Fields, { type: _, citation, ...pieces }: Fields): void {
  if (citation) block.citations = [...arrayOf(block.citations), citation];
  for (const [field, piece] of Object.entries(pieces)) {
    if (typeof piece === 'string') block[field] = stringOf(block[field]) + piece;
  }
}

function withInput({ partial_json: args, ...block }: Fields): Fields {
  if (!args) return block;
  // A gateway may put the arguments in the block's start, and a placeholder after it.
  if (isPlaceholder(stringOf(args)) && Object.keys(fieldsOf(block.input)).length) return block;
  // A call's text is kept, so that the reader can tell whether it is whole. Other blocks go back as they are.
  const input = block.type === 'tool_use' ? args : toolCall({ id: '', name: '', args, cutOff: false }).args;
  return { ...block, input };
}
