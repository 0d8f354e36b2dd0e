import { afterAll, expect, test } from 'vitest';
import { arrayOf, type Fields, fieldsOf } from '../../src/agent/types/json-fields.js';
import { checkRequests, MODEL_IDS } from '../models/hopping.js';
import { APIS, type MockRequest, startProvider } from '../support/provider.js';
import { specOf } from './specs.js';

const SPECS = {
  openai: specOf('openai'),
  'openai-chat': specOf('openai-chat'),
  anthropic: specOf('anthropic'),
};
const anthropicBeta = specOf('anthropic', '-beta');
const provider = await startProvider(() => 'Done.');
afterAll(() => provider.close());

/** Takes out what is a vendor's own, or newer than the schemas. The vendors' rules check those fields. */
function standard({ body }: MockRequest, id: string): Fields {
  if (id.startsWith('anthropic:')) {
    const { block_binding: _, ...thinking } = fieldsOf(body.thinking);
    if (thinking.type === 'between_tools') thinking.type = 'disabled';
    return body.thinking ? { ...body, thinking } : body;
  }
  const tools = arrayOf(body.tools).filter(({ type }) => !`${type}`.startsWith('openrouter:'));
  if (id.startsWith('openrouter:')) return { ...body, tools };
  if (!id.startsWith('mistral:')) return body;
  const isOwn = ({ type }: Fields) => type === 'thinking' || type === 'document_url';
  const messages = arrayOf(body.messages).map(({ content, ...message }) => ({
    ...message,
    content: Array.isArray(content)
      ? content.map((part) => (isOwn(part) ? { type: 'text', text: '…' } : part))
      : content,
  }));
  return { ...body, messages, tool_choice: body.tool_choice === 'any' ? 'required' : body.tool_choice };
}

test.each(APIS)('the schema of %s refuses a wrong request', (api) => {
  expect(SPECS[api]({ model: 'm', max_tokens: 1, messages: [{ role: 'nobody' }], input: 5 })).not.toEqual([]);
});

test.each(MODEL_IDS)(
  '%s requests fit the published schema and the rules, whoever wrote the transcript',
  (id) =>
    checkRequests(id, provider, 150, (sent) =>
      (sent.headers['anthropic-beta'] ? anthropicBeta : SPECS[sent.api])(standard(sent, id)),
    ),
);
