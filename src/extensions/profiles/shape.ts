/** What a profile may say. Its descriptions are what an editor shows. */

import { z } from 'zod';
import { limitsSchema, settingsSchema, waitPolicySchema } from '../../agent/define/schemas.js';
import { RECOMMENDED_MODELS } from '../../agent/types/recommended-models.js';
import { gitShape, inlineShape } from '../skills/skill.js';
import { sandboxShape } from './sandbox.js';

const jsonSchema = z.record(z.string(), z.unknown());
const names = z.array(z.string().min(1));
const scalar = z.union([z.string(), z.number(), z.boolean()]);

const instruction = z.union(
  [
    z.string(),
    z.strictObject({ file: z.string().describe('A Markdown or text file, from the folder of this one.') }),
  ],
  'Must be text, or { file }',
);

const mcpServer = z
  .strictObject({
    command: z.string().optional().describe('A program to start, with no shell.'),
    args: z.array(scalar).optional(),
    env: z.record(z.string(), scalar).optional(),
    cwd: z.string().optional().describe("From this file's folder, which is the default."),
    url: z.string().optional(),
    headers: z.record(z.string(), scalar).optional(),
    type: z.enum(['stdio', 'http', 'sse']).optional(),
    tools: names
      .optional()
      .describe("Only these of its tools, by the server's own names. All when left out."),
    optional: z.boolean().optional().describe('Go on without it when it cannot be reached.'),
  })
  .refine(({ command, url }) => !command !== !url, 'Needs either a command or a url');

const approval = z.union(
  [
    z.string(),
    z.strictObject({
      tool: z.string(),
      when: z
        .record(z.string(), jsonSchema)
        .optional()
        .describe('Ask unless one of these arguments is given, and does not fit its JSON Schema.'),
    }),
  ],
  "Must be a tool's name, or { tool, when }",
);

export const profileShape = z
  .strictObject({
    $schema: z.string().optional(),
    name: z.string().regex(/^[\w-]{1,64}$/, 'Must be 1 to 64 letters, digits, "_" or "-"'),
    description: z.string().optional().describe('What it is for, as people and other agents are told.'),
    model: z
      .union([z.string(), names.min(1)], 'Must be the name of a model, or a list of those')
      .optional()
      .describe(
        `An id such as ${RECOMMENDED_MODELS.openai}, an alias, or a name from the rails. In a list, each backs up the one before.`,
      ),
    instructions: z
      .union([...instruction.options, z.array(instruction)], 'Must be text, { file }, or a list of those')
      .optional()
      .describe("{{context.NAME}} stands for a value of the run's context."),
    context: jsonSchema.optional().describe('The JSON Schema of the data that each run is started with.'),
    output: jsonSchema.optional().describe('The JSON Schema of the output. It is text when left out.'),
    settings: settingsSchema.optional(),
    limits: limitsSchema.optional(),
    tools: names.optional().describe('Tools, toolsets and MCP servers of the rails.'),
    services: names.optional().describe('Actions of the rails, as service.action or service.*'),
    mcpServers: z
      .record(z.string().regex(/^[\w-]{1,32}$/, 'Must be 1 to 32 letters, digits, "_" or "-"'), mcpServer)
      .optional()
      .describe("Each server's name is the prefix of its tools. Not for a profile on rails."),
    skills: z
      .array(
        z.union([z.string().min(1), inlineShape, gitShape], 'Must be a folder, a name, { git } or a skill'),
      )
      .optional()
      .describe('Folders, names from the rails, git sources, or skills themselves.'),
    sandbox: sandboxShape.optional().describe('Gives the agent a shell, under these rules.'),
    approvals: z
      .array(approval)
      .optional()
      .describe('Tools and actions whose calls a person must approve. * stands for any characters.'),
    waits: waitPolicySchema.optional().describe('What happens while nobody answers.'),
  })
  .meta({ title: 'Perdure profile' });

export type Profile = z.infer<typeof profileShape>;

export function profileJsonSchema(): object {
  return z.toJSONSchema(profileShape, { io: 'input', unrepresentable: 'any', target: 'draft-7' });
}
