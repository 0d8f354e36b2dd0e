import {
  anyValue,
  booleanOption,
  functionOption,
  nameOption,
  optionsSchema,
  parseOrThrow,
  stringOption,
} from '../../schema/options.js';
import {
  envelope,
  isPlainText,
  unionMemberLabel,
  unionMembers,
  wrapInObject,
} from '../../schema/output-schemas.js';
import { toJsonSchema, toModelCheck } from '../../schema/schema.js';
import { invalidDefinition } from '../types/errors.js';
import type { JsonSchema } from '../types/json.js';
import type { ToolSpec } from '../types/model.js';
import type { Check, OutputOf, Schema } from '../types/schema-types.js';
import type { Awaitable, RunContext } from './context.js';

/** How the model hands over a structured output. */
export type OutputMode = 'tool' | 'native' | 'prompted';

export interface OutputOptions<Input, Deps, Context, Result> {
  /** The name of the output's tool. The default is `final_result`, with a suffix when there are several outputs. */
  name?: string;
  description?: string;
  /** The schema of the value that the model gives, or `'text'` for the reply's text. */
  schema: Input;
  /** Whether the provider must enforce the schema. */
  strict?: boolean;
  /**
   * Turns the model's value into the output. The function may do I/O and throw `ModelRetry`, and it may run more than
   * once.
   */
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

/** One of the outputs that a run can end with, as `defineOutput` makes it. */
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

/**
 * How a member is requested: as a tool, or as the JSON of a whole reply. If `wrapped`, the value is under `response`.
 */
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
  /**
   * The schema that the reply must fit in native and prompted mode. With several members, the schema is an envelope
   * that names the chosen member.
   */
  json?: { spec: ToolSpec; only?: OutputTool };
}

const DEFAULT_TOOL_NAME = 'final_result';
const DEFAULT_DESCRIPTION = 'Give the final result. This ends the conversation.';

export function planOutput(choices: readonly OutputChoice[], mode: OutputMode, owner: string): OutputPlan {
  if (choices.length === 0) invalidDefinition(`${owner}: output must not be an empty list.`);
  const unnamed = choices.flatMap((choice) => membersOf(choice, `${owner}: output`));
  const texts = unnamed.filter(({ schema }) => isPlainText(schema));
  const structured = unnamed.filter((member) => !texts.includes(member));
  if (texts.length > 1) invalidDefinition(`${owner}: output takes text more than once.`);
  const text = texts[0] && { ...texts[0], name: 'text' };

  const labels = structured.map(({ schema }) => unionMemberLabel(schema));
  const tools = structured.map((member, index): OutputTool => {
    const unique = labels.filter((label) => label === labels[index]).length === 1;
    const name =
      member.name ??
      (structured.length === 1
        ? DEFAULT_TOOL_NAME
        : `${DEFAULT_TOOL_NAME}_${(unique && labels[index]) || index + 1}`);
    const { schema, strict, description = DEFAULT_DESCRIPTION } = member;
    const wrapped = schema.type !== 'object';
    const spec = {
      name,
      description,
      parameters: wrapped ? wrapInObject(schema) : schema,
      strict,
      output: true,
    };
    return { member: { ...member, name }, wrapped, spec };
  });

  const members = [...tools.map(({ member }) => member), ...(text ? [text] : [])];
  const duplicate = members.find(
    ({ name }, index) => members.findIndex((other) => other.name === name) !== index,
  );
  if (duplicate) invalidDefinition(`${owner} has two outputs named "${duplicate.name}".`);
  const [only] = tools;
  if (!only) return { mode: 'tool', text, tools };
  if (members.length === 1) return { mode, tools, json: { spec: only.spec, only } };
  const strict = members.some((member) => member.strict) || undefined;
  return {
    mode,
    text,
    tools,
    json: { spec: { name: DEFAULT_TOOL_NAME, parameters: envelope(members), strict } },
  };
}

type UnnamedMember = Omit<OutputMember, 'name'> & { name?: string };

function membersOf(choice: OutputChoice, owner: string): UnnamedMember[] {
  const defined =
    typeof choice === 'object' && choice !== null && 'kind' in choice && choice.kind === 'output';
  const { schema: given, ...options } = defined
    ? (choice as Output).options
    : { schema: choice as Schema | 'text' };
  const source = given === 'text' ? { type: 'string' } : given;
  const schema = toJsonSchema(source, owner);
  // Each member is checked with the whole union, because only the original schema has the refinements and transforms.
  const check = toModelCheck(source, owner);
  return (defined ? [schema] : unionMembers(schema)).map((member) => ({ ...options, schema: member, check }));
}
