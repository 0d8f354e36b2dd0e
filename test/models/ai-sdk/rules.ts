import { arrayOf, type Fields, fieldsOf, stringOf } from '../../../src/agent/types/json-fields.js';
import type { Received } from './server.js';

/** What Gemini's or Bedrock's documented ordering rules have against a request. */
export function brokenRules({ path, raw, body }: Received): string[] {
  const broken = new Set<string>();
  const need: Need = (holds, rule) => void (holds || broken.add(rule));
  need(!/\\ud[89a-f]/i.test(raw), 'no half of a surrogate pair');
  if (path.includes('/converse')) checkConverse(body, path, need);
  else checkGemini(body, path, need);
  return [...broken];
}

type Need = (holds: unknown, rule: string) => void;

const each = (parts: unknown, kind: string) => arrayOf(arrayOf(parts).map((part) => part[kind]));

function checkGemini(body: Fields, path: string, need: Need): void {
  const contents = arrayOf(body.contents);
  need(contents[0]?.role === 'user' && contents.at(-1)?.role === 'user', 'starts and ends with the user');
  const names = (parts: unknown, kind: string) =>
    each(parts, kind)
      .map(({ id, name }) => `${id} ${name}`)
      .join();
  for (const [index, { role, parts }] of contents.entries()) {
    need(arrayOf(parts).length, 'no empty turn');
    need(
      arrayOf(parts).every(({ text }) => text === undefined || stringOf(text).trim()),
      'no blank text',
    );
    const before = contents[index - 1];
    need(
      names(parts, 'functionResponse') === names(before?.parts, 'functionCall'),
      'each call is answered at once',
    );
    const first = arrayOf(parts).find(({ functionCall }) => functionCall);
    if (first) need(role === 'model' && before?.role === 'user', 'calls follow a turn of the user');
    if (first && path.includes('gemini-3')) need(first.thoughtSignature, 'the first call is signed');
  }
  const { responseMimeType } = fieldsOf(body.generationConfig);
  need(path.includes('gemini-3') || !(body.tools && responseMimeType), 'no JSON mode beside tools');
  need(body.tools || !body.toolConfig, 'no tool choice without tools');
}

function checkConverse(body: Fields, path: string, need: Need): void {
  const messages = arrayOf(body.messages);
  const blocks = messages.flatMap(({ content }) => arrayOf(content));
  const ids = (content: unknown, kind: string) =>
    each(content, kind).map(({ toolUseId }) => stringOf(toolUseId));
  const isDistinct = (values: unknown[]) => new Set(values).size === values.length;
  need(messages.length % 2 === 1, 'ends with the user');
  for (const [index, { role, content }] of messages.entries()) {
    const kinds = arrayOf(content)
      .flatMap(Object.keys)
      .filter((kind) => kind !== 'cachePoint');
    const results = ids(content, 'toolResult');
    need(role === (index % 2 ? 'assistant' : 'user'), 'roles alternate');
    need(kinds.length, 'no empty message');
    need(`${results}` === `${ids(messages[index - 1]?.content, 'toolUse')}`, 'each call is answered at once');
    need(
      kinds.slice(0, results.length).every((kind) => kind === 'toolResult'),
      'results come first',
    );
    need(!kinds.includes('document') || kinds.includes('text'), 'a document has text beside it');
    if (/mistral|llama/.test(path)) need([0, kinds.length].includes(results.length), 'results are alone');
  }
  const calls = ids(blocks, 'toolUse');
  const legal = path.includes('mistral') ? /^[a-zA-Z0-9]{9}$/ : /^[\w-]{1,64}$/;
  need(isDistinct(calls) && calls.every((id) => legal.test(id)), 'call ids are legal and distinct');
  need(body.toolConfig || !calls.length, 'calls need tools');
  need(
    [...arrayOf(body.system), ...blocks].every(({ text }) => text === undefined || stringOf(text).trim()),
    'no blank text',
  );
  const documents = each(blocks, 'document').map(({ name }) => stringOf(name));
  need(documents.length <= 5, 'at most five documents');
  need(
    isDistinct(documents) && documents.every((name) => /^[a-z\d ()[\]-]+$/i.test(name)),
    'document names are legal',
  );
  need(
    /claude|nova/.test(path) || !each(blocks, 'cachePoint').length,
    'cache points only where they are taken',
  );

  const { maxTokens, temperature = 0, topP } = fieldsOf(body.inferenceConfig);
  need(Number(temperature) <= 1, 'temperature is at most 1');
  const { type, budget_tokens } = fieldsOf(fieldsOf(body.additionalModelRequestFields).thinking);
  if (type === undefined) return;
  need(!fieldsOf(fieldsOf(body.toolConfig).toolChoice).any, 'no forced tool while thinking');
  need(!temperature && topP === undefined, 'no sampling while thinking');
  if (type !== 'enabled') return;
  need(Number(budget_tokens) >= 1024 && Number(budget_tokens) < Number(maxTokens), 'the budget fits');
  const replies = messages.filter(({ role }) => role === 'assistant');
  const opening = replies[replies.findLastIndex(({ content }) => !ids(content, 'toolUse').length) + 1];
  need(!opening || arrayOf(opening.content)[0]?.reasoningContent, 'a thinking turn opens with thinking');
}
