/**
 * A stand-in for OpenAI and Anthropic that refuses what they refuse. Its rules are written out here, and not
 * read from Perdure's catalog, so that a wrong row in the catalog fails a test.
 */
import { arrayOf, type Fields, fieldsOf } from '../../src/agent/types/json-fields.js';
import { type MockProvider, type MockRequest, startProvider } from './provider.js';

const RETIRED = /^(gpt-5(-mini|-nano)?|o[134]|claude-sonnet-4-5|claude-3.*)$/;
const NEVER_WITHOUT_REASONING = /^gpt-6(-astra|\.1-sol|\.2-sol|\.2-astra|\.3-astra)$/;
const NEVER_FORCED = /^claude-(opus-5-[56]|sonnet-5-[56]|fable-5-[12])$/;

export function startStrictProvider(script: Parameters<typeof startProvider>[0]): Promise<MockProvider> {
  return startProvider((request) => {
    const model = String(request.body.model);
    if (RETIRED.test(model))
      return {
        error: { status: 404, code: 'model_not_found', message: `The model ${model} does not exist.` },
      };
    const broken = brokenCurrentRules(request);
    return broken.length ? { error: { status: 400, message: broken.join('; ') } } : script(request);
  });
}

/** The rules of today's models that a request breaks. */
export function brokenCurrentRules(request: MockRequest): string[] {
  const rules = request.api === 'anthropic' ? anthropicRules(request.body) : openAiRules(request);
  return Object.keys(rules).filter((name) => rules[name]);
}

function openAiRules({ api, body }: MockRequest): Record<string, unknown> {
  const model = String(body.model);
  const effort = body.reasoning_effort ?? fieldsOf(body.reasoning).effort;
  const isChat = api === 'openai-chat';
  const isGpt6 = model.startsWith('gpt-6');
  const items = arrayOf(body.input);
  return {
    'the effort none': effort === 'none' && NEVER_WITHOUT_REASONING.test(model),
    'the effort minimal': effort === 'minimal' && isGpt6,
    'the effort max on Chat Completions': isChat && effort === 'max',
    'tools beside reasoning on Chat Completions': isChat && isGpt6 && body.tools && effort !== 'none',
    'sampling while reasoning': isGpt6 && effort !== 'none' && ('temperature' in body || 'top_p' in body),
    'a transcript that would be stored': !isChat && body.store !== false,
    'reasoning that was never stored': items.some(
      (item) => item.type === 'reasoning' && !item.encrypted_content && !arrayOf(item.content).length,
    ),
    'a pattern that is not a regex': patternsIn([body.tools, body.text]).some((each) =>
      /\\p\{|\(\?<?[=!]/.test(each),
    ),
  };
}

function anthropicRules(body: Fields): Record<string, unknown> {
  const model = String(body.model);
  const thinking = fieldsOf(body.thinking).type;
  const isForced = fieldsOf(body.tool_choice).type === 'any';
  const strictTools = arrayOf(body.tools).filter(({ strict }) => strict);
  const schemas = [
    ...strictTools.map((tool) => tool.input_schema),
    fieldsOf(fieldsOf(body.output_config).format).schema,
  ];
  const parameters = nodesIn(schemas).flatMap(({ properties, required }) =>
    Object.entries(fieldsOf(properties)).map(([name, schema]) => ({
      isOptional: !(Array.isArray(required) && required.includes(name)),
      isUnion: 'anyOf' in fieldsOf(schema) || Array.isArray(fieldsOf(schema).type),
    })),
  );
  return {
    'no max_tokens': !body.max_tokens,
    'sampling settings': 'temperature' in body || 'top_p' in body,
    'a forced tool': isForced && NEVER_FORCED.test(model),
    'thinking of the type disabled': thinking === 'disabled' && NEVER_FORCED.test(model),
    'thinking of the type between_tools': thinking === 'between_tools' && model !== 'claude-sonnet-5-5',
    'more than 20 strict tools': strictTools.length > 20,
    'more than 24 optional parameters': parameters.filter(({ isOptional }) => isOptional).length > 24,
    'more than 16 union parameters': parameters.filter(({ isUnion }) => isUnion).length > 16,
    'a word boundary in a strict schema': patternsIn(schemas).some((each) => /\\b/i.test(each)),
  };
}

function nodesIn(value: unknown): Fields[] {
  if (typeof value !== 'object' || value === null) return [];
  return [fieldsOf(value), ...Object.values(value).flatMap(nodesIn)];
}

export function patternsIn(value: unknown): string[] {
  return nodesIn(value).flatMap(({ pattern, patternProperties }) => [
    ...(typeof pattern === 'string' ? [pattern] : []),
    ...Object.keys(fieldsOf(patternProperties)),
  ]);
}
