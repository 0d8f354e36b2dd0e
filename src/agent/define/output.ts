import { envelope, isPlainText, labelOf, unionMembers, wrapInObject } from '../../schema/output-schemas.js';
import { toJsonSchema, toModelCheck } from '../../schema/schema.js';
import { invalidDefinition } from '../types/errors.js';
import type { JsonSchema } from '../types/json.js';
import type { ToolSpec } from '../types/model.js';
import type { Check, OutputOf, Schema } from '../types/schema-types.js';
import type { Awaitable, RunContext } from './context.js';
import {
  anyValue,
  booleanOption,
  functionOption,
  nameOption,
  optionsSchema,
  stringOption,
} from './options.js';
import { parseOrThrow } from './schemas.js';

/** How the model hands over a structured output. */
export type OutputMode = 'tool' | 'native' | 'prompted';

export interface OutputOptions<Input, Deps, Context, Result> {
  /** The name of its tool. Left out, it is `final_result`, with a suffix in a union. */
  name?: string;
  description?: string;
  /** `'text'` takes the reply's text. */
  schema: Input;
  /** Whether the provider must enforce the schema. */
  strict?: boolean;
  /** Turns what the model gave into the output. It may do I/O, throw `ModelRetry`, and run more than once. */
  execute?(
    value: Input extends 'text' ? string : OutputOf<Input>,
    ctx: RunContext<Deps, Context>,
  ): Awaitable<Result>;
}

const outputOptionsSchema = optionsSchema<OutputOptions<unknown, unknown, unknown, unknown>>({
  name: nameOption('Output').optional(),
  description: stringOption,
  schema: anyValue,
  strict: booleanOption,
  execute: functionOption,
});

/** One way for a run to end, with a `Result`. */
export interface Output<out Result = unknown, in Deps = unknown, in Context = unknown> {
  readonly kind: 'output';
  /** Exists only as a type. */
  readonly '~yields'?: (deps: Deps, context: Context) => Result;
  /** @internal */
  readonly options: OutputOptions<Schema | 'text', unknown, unknown, unknown>;
}

/** A schema, `'text'`, or what `defineOutput` made. */
export type OutputChoice = Schema | 'text' | Output<unknown, never, never>;

/** The type of the output that an agent's `output` option describes. */
export type AgentOutput<Spec> = Spec extends undefined | 'text'
  ? string
  : Spec extends readonly (infer Choice)[]
    ? AgentOutput<Choice>
    : Spec extends Output<infer Result, never, never>
      ? Result
      : OutputOf<Spec>;

/**
 * Gives an output a name and a description, or a function that finishes it.
 *
 * @example
 * const rows = defineOutput({
 *   name: 'run_query',
 *   schema: z.object({ sql: z.string() }),
 *   execute: ({ sql }, ctx: RunContext<{ db: Db }>) => ctx.deps.db.query(sql),
 * });
 */
export function defineOutput<
  Input extends Schema | 'text',
  Deps = unknown,
  Context = unknown,
  Result = AgentOutput<Input>,
>(
  options: OutputOptions<Input, Deps, Context, Result>,
): Output<NoInfer<Result>, NoInfer<Deps>, NoInfer<Context>> {
  parseOrThrow(outputOptionsSchema, options, 'defineOutput');
  if (options.schema !== 'text') toJsonSchema(options.schema as Schema, 'defineOutput: schema');
  return { kind: 'output', options: options as Output['options'] };
}

/** One of the things that the model may give as the output. */
export interface OutputMember {
  name: string;
  description?: string;
  schema: JsonSchema;
  strict?: boolean;
  check: Check;
  execute?(value: unknown, ctx: RunContext): unknown;
}

/** A member, as a tool or as a reply's whole JSON. `wrapped` says that its value is under `response`. */
export interface OutputTool {
  member: OutputMember;
  spec: ToolSpec;
  wrapped: boolean;
}

/** The ways in which a run may end. */
export interface OutputPlan {
  mode: OutputMode;
  /** Set when the reply's text may be the output. */
  text?: OutputMember;
  tools: OutputTool[];
  /** In native and prompted mode, what the reply must be. With several members, it is an envelope. */
  json?: { spec: ToolSpec; only?: OutputTool };
}

const TOOL = 'final_result';
const DESCRIPTION = 'Give the final result. This ends the conversation.';

export function planOutput(choices: readonly OutputChoice[], mode: OutputMode, owner: string): OutputPlan {
  if (choices.length === 0) invalidDefinition(`${owner}: output must not be an empty list.`);
  const drafts = choices.flatMap((choice) => draftsOf(choice, `${owner}: output`));
  const texts = drafts.filter(({ schema }) => isPlainText(schema));
  const structured = drafts.filter((draft) => !texts.includes(draft));
  if (texts.length > 1) invalidDefinition(`${owner}: output takes text more than once.`);
  const text = texts[0] && { ...texts[0], name: 'text' };

  const labels = structured.map(({ schema }) => labelOf(schema));
  const tools = structured.map((draft, index): OutputTool => {
    const unique = labels.filter((label) => label === labels[index]).length === 1;
    const name =
      draft.name ?? (structured.length === 1 ? TOOL : `${TOOL}_${(unique && labels[index]) || index + 1}`);
    const { schema, strict, description = DESCRIPTION } = draft;
    const wrapped = schema.type !== 'object';
    const spec = {
      name,
      description,
      parameters: wrapped ? wrapInObject(schema) : schema,
      strict,
      output: true,
    };
    return { member: { ...draft, name }, wrapped, spec };
  });

  const members = [...tools.map(({ member }) => member), ...(text ? [text] : [])];
  const twice = members.find(
    ({ name }, index) => members.findIndex((other) => other.name === name) !== index,
  );
  if (twice) invalidDefinition(`${owner} has two outputs named "${twice.name}".`);
  const [only] = tools;
  if (!only) return { mode: 'tool', text, tools };
  if (members.length === 1) return { mode, tools, json: { spec: only.spec, only } };
  const strict = members.some((member) => member.strict) || undefined;
  return { mode, text, tools, json: { spec: { name: TOOL, parameters: envelope(members), strict } } };
}

type Draft = Omit<OutputMember, 'name'> & { name?: string };

function draftsOf(choice: OutputChoice, owner: string): Draft[] {
  const defined =
    typeof choice === 'object' && choice !== null && 'kind' in choice && choice.kind === 'output';
  const { schema: given, ...options } = defined
    ? (choice as Output).options
    : { schema: choice as Schema | 'text' };
  const source = given === 'text' ? { type: 'string' } : given;
  const schema = toJsonSchema(source, owner);
  // Each member is checked against the whole union, which alone knows its refinements and transforms.
  const check = toModelCheck(source, owner);
  return (defined ? [schema] : unionMembers(schema)).map((member) => ({ ...options, schema: member, check }));
}
