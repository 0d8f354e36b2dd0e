/** The schema of a profile. Editors show its descriptions, by way of the JSON Schema that is made from it. */

import { z } from 'zod';
import { approverRuleSchema } from '../../agent/define/approvers.js';
import { limitsSchema, settingsSchema, waitPolicySchema } from '../../agent/define/schemas.js';
import { RECOMMENDED_MODELS } from '../../agent/types/recommended-models.js';
import { sandboxRulesSchema } from '../sandbox/options.js';
import { gitSkillsSchema, inlineSkillSchema } from '../skills/skill.js';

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

const networkRuleSchema = sandboxRulesSchema.shape.network.unwrap().element;

const sandboxSchema = sandboxRulesSchema.extend({
  network: z
    .array(z.union([z.string(), networkRuleSchema], "Must be a rule, or the name of one of the rails'"))
    .optional()
    .describe("What commands may reach: names of the rails' rules or, with no rails, the rules themselves."),
});

const approval = z.union(
  [
    z.string(),
    z.strictObject({
      tool: z.string(),
      when: z
        .record(z.string(), jsonSchema)
        .optional()
        .describe('Ask unless one of these arguments is given, and does not fit its JSON Schema.'),
      approvers: approverRuleSchema
        .optional()
        .describe('Who may approve these calls, and how many of them must.'),
    }),
  ],
  "Must be a tool's name, or { tool, when, approvers }",
);

export const profileSchema = z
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
        z.union(
          [z.string().min(1), inlineSkillSchema, gitSkillsSchema],
          'Must be a folder, a name, { git } or a skill',
        ),
      )
      .optional()
      .describe('Folders, names from the rails, git sources, or skills themselves.'),
    sandbox: sandboxSchema.optional().describe('Gives the agent a shell, under these rules.'),
    approvals: z
      .array(approval)
      .optional()
      .describe('Tools and actions whose calls a person must approve. * stands for any characters.'),
    waits: waitPolicySchema.optional().describe('What happens while nobody answers.'),
  })
  .meta({ title: 'Perdure profile' });

export type Profile = z.infer<typeof profileSchema>;

export function profileJsonSchema(): object {
  return z.toJSONSchema(profileSchema, { io: 'input', unrepresentable: 'any', target: 'draft-7' });
}
