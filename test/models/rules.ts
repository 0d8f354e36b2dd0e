import { isObject } from '../../src/agent/types/json.js';
import type { MockRequest } from '../support/provider.js';

type Item = Record<string, unknown>;

const CALL_IDS = { openai: /^.{1,64}$/, 'openai-chat': /^.{1,40}$/, anthropic: /^[\w-]+$/ };
const listOf = (value: unknown): Item[] => (Array.isArray(value) ? value : []);

/** The providers' rules that a schema cannot express, checked on a request as it was received. */
export function brokenRules({ api, body, raw }: MockRequest): string[] {
  const broken: string[] = [];
  const seen = new Set<unknown>();
  const open = new Set<unknown>();
  const isBlank = (value: unknown) =>
    typeof value === 'string' ? !value.trim() : Array.isArray(value) && !value.length;
  const once = (id: unknown) => (seen.has(id) ? broken.push(`${id} is used twice`) : seen.add(id));
  const settled = () => open.size && broken.push(`${[...open]} has no result`);
  const result = (id: unknown) => open.delete(id) || broken.push(`${id} has no call`);
  const call = (id: unknown, name: unknown, args: unknown) => {
    once(id);
    open.add(id);
    if (!CALL_IDS[api].test(String(id)) || !/^[\w-]{1,64}$/.test(String(name)))
      broken.push(`${id} or ${name} is illegal`);
    if (!isObject(api === 'anthropic' ? args : JSON.parse(String(args))))
      broken.push(`${id} has no object of arguments`);
  };

  if (/\\ud[89a-f]/i.test(raw)) broken.push('half a surrogate pair');
  const items = listOf(body.messages ?? body.input);
  for (const [index, item] of items.entries()) {
    const blocks = item.type && item.type !== 'message' ? [] : listOf(item.content);
    const written = [
      item.content,
      item.type === 'function_call_output' && item.output,
      ...blocks.map(({ text }) => text),
    ];
    if (written.some(isBlank)) broken.push(`item ${index} is or holds something blank`);
    const next = items[index + 1];

    if (api === 'anthropic') {
      if (item.role === next?.role) broken.push(`roles do not alternate at ${index}`);
      if (item.role === 'assistant') settled();
      if (/thinking/.test(String(blocks.at(-1)?.type))) broken.push(`message ${index} ends in thinking`);
      for (const block of blocks) {
        if (block.type === 'tool_use') call(block.id, block.name, block.input);
        else if (block.type === 'tool_result') result(block.tool_use_id);
        else if (item.role === 'user') settled();
        if (
          block.type === 'server_tool_use' &&
          index < items.length - 2 &&
          !raw.includes(`"tool_use_id":"${block.id}"`)
        )
          broken.push(`${block.id} has no result`);
        if (block.type === 'thinking' && !block.signature) broken.push('thinking has no signature');
      }
    } else if (api === 'openai-chat') {
      if (item.role === 'tool') result(item.tool_call_id);
      else settled();
      if (!item.content && !item.tool_calls) broken.push(`message ${index} is empty`);
      for (const { id, function: named } of listOf(item.tool_calls))
        call(id, (named as Item).name, (named as Item).arguments);
    } else {
      if (item.id) once(`item ${item.id}`);
      if (item.type === 'function_call') call(item.call_id, item.name, item.arguments);
      if (item.type === 'function_call_output') result(item.call_id);
      if (item.role === 'user') settled();
      if (item.type === 'reasoning' && !next?.id) broken.push(`reasoning at ${index} leads to nothing`);
    }
  }
  settled();
  return broken;
}
