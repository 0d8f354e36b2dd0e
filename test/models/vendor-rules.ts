import { arrayOf, type Fields, fieldsOf } from '../../src/agent/types/json-fields.js';
import type { MockRequest } from '../support/provider.js';
import { brokenCurrentRules } from '../support/strict-provider.js';

/** Each is a combination of fields that a vendor answers with a 400. The key says what is wrong. */
export function brokenVendorRules(prefix: string, request: MockRequest): string[] {
  const { api, body, raw } = request;
  const messages = arrayOf(body.messages ?? body.input);
  const replies = messages.filter(({ role }) => role === 'assistant');
  const blocks = messages.flatMap(({ content }) => arrayOf(content));
  const model = String(body.model);
  const has = (...fields: string[]) => fields.some((field) => field in body);
  const format = fieldsOf(body.response_format ?? fieldsOf(body.text).format).type;
  const effort = body.reasoning_effort ?? fieldsOf(body.reasoning).effort;

  const rules: Record<string, unknown> = {
    'more than four cache points': raw.split('"cache_control"').length > 5,
    'a cache point on thinking': blocks.some(
      (block) => block.cache_control && /thinking/.test(`${block.type}`),
    ),
    'a cache point where none is known':
      raw.includes('"cache_control"') && api !== 'anthropic' && !/claude/.test(model),
    'a tool choice with no tools': has('tool_choice', 'parallel_tool_calls') && !has('tools'),
    'JSON mode with no word of it': format === 'json_object' && !/json/i.test(JSON.stringify(messages)),
    ...(api === 'anthropic' && anthropicRules(body, messages)),
    ...(/^(openai|openai-chat|azure)$/.test(prefix) && {
      'an effort for a model that has none': /^gpt-4/.test(model) && effort,
      'sampling while reasoning':
        has('temperature', 'top_p') &&
        (/^(o\d|gpt-5$)/.test(model) || (/^gpt-5/.test(model) && (effort ?? 'none') !== 'none')),
      'an effort beside tools':
        api === 'openai-chat' && /^gpt-5\.[5-9]/.test(model) && has('tools') && effort !== 'none',
      'web search at the least effort':
        effort === 'minimal' && arrayOf(body.tools).some(({ type }) => type === 'web_search'),
    }),
    ...(prefix === 'groq' && {
      'a format beside tools': format && has('tools'),
      'a reasoning field': replies.some((reply) => 'reasoning_content' in reply || 'reasoning' in reply),
      'a file that is no image': blocks.some(({ type }) => type !== 'text' && type !== 'image_url'),
    }),
    ...(prefix === 'deepseek' && {
      'calls with no reasoning': replies.some((reply) => reply.tool_calls && !('reasoning_content' in reply)),
      'a forced tool while thinking':
        body.tool_choice === 'required' && /v4/.test(model) && fieldsOf(body.thinking).type !== 'disabled',
      'a schema as the format': format === 'json_schema',
      'a file': blocks.some(({ type }) => type !== 'text'),
    }),
    ...(prefix === 'mistral' && {
      'a field that it does not know': has('seed', 'max_completion_tokens', 'stream_options'),
      'a call id that is not nine letters and digits': messages.some(
        ({ tool_call_id: id }) => id && !/^[a-z\d]{9}$/i.test(`${id}`),
      ),
      'a user after a tool': messages.some(
        ({ role }, at) => role === 'user' && messages[at - 1]?.role === 'tool',
      ),
      'a reasoning field': replies.some((reply) => 'reasoning_content' in reply),
    }),
    ...(prefix === 'openrouter' && {
      'an effort and a budget': effort && fieldsOf(body.reasoning).max_tokens,
      'an unsigned call':
        /gemini-3/.test(model) && replies.some((reply) => reply.tool_calls && !reply.reasoning_details),
    }),
  };
  const isMaker = /^(openai|openai-chat|azure|azure-responses|anthropic)$/.test(prefix);
  return [
    ...Object.keys(rules).filter((name) => rules[name]),
    ...(isMaker ? brokenCurrentRules(request) : []),
  ];
}

function anthropicRules(body: Fields, messages: Fields[]): Record<string, unknown> {
  const { type, budget_tokens: budget } = fieldsOf(body.thinking);
  const isBudgeted = type === 'enabled';
  const isForced = fieldsOf(body.tool_choice).type === 'any';
  const model = String(body.model);
  const prompt = messages.findLastIndex(
    ({ role, content }) => role === 'user' && arrayOf(content).some(({ type }) => type !== 'tool_result'),
  );
  const opening = arrayOf(messages[prompt + 1]?.content)[0];
  return {
    'a budget out of range':
      isBudgeted && (Number(budget) < 1024 || Number(budget) >= Number(body.max_tokens)),
    'a forced tool with a budget': isBudgeted && isForced,
    'a tool loop that did not begin with thinking':
      isBudgeted && opening && !/thinking/.test(`${opening.type}`),
    'adaptive thinking for an older model': type === 'adaptive' && /-4-[015]\b/.test(model),
    'a budget for a newer model': isBudgeted && /-4-[78]|[a-z]-5/.test(model),
    'what a model that always thinks refuses':
      /fable|(opus|sonnet)-5-[56]/.test(model) && (isForced || type === 'disabled'),
    'more output than the model has': /-4-5/.test(model) && Number(body.max_tokens) > 64_000,
  };
}
